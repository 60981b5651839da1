import type { MessageInitShape } from "@bufbuild/protobuf";
import { sleep } from "../../core/async.js";
import { CairnError, quote } from "../../core/errors.js";
import type { DrainRequest, DrainResponseSchema } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { CollectionSchedule } from "../collection/schedule.js";
import { describeSpared } from "../collection/sparing.js";
import { missingRoom } from "../placement/fullness.js";
import type { BackgroundTask, Rest } from "../view/background.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import { awaitServing, checkStillLeading } from "../view/serving.js";
import type { Rebalancer } from "./rebalancer.js";

const CHECK_MS = 250;
const ROUND_RETRY_MS = 1000;

type DrainAnswer = MessageInitShape<typeof DrainResponseSchema>;

/** Begins and ends drains. In between, the rebalancer moves the winners and collection drops the outdated copies. */
export class Drains implements BackgroundTask {
  readonly name = "drains";
  private roundBlocker: string | undefined;

  constructor(
    private readonly view: LeaderView,
    private readonly rebalancer: Rebalancer,
    private readonly collection: CollectionSchedule,
  ) {}

  async serve({ storeId: id, cancel, watch }: DrainRequest): Promise<DrainAnswer> {
    const { view } = this;
    if (cancel && watch) throw new CairnError("invalid", "A Drain cannot both cancel and only watch.");
    await awaitServing(view);
    const progress = await view.mutexes.roster.run(async () => {
      const { stores, draining = [], drained = [] } = view.znodes.roster;
      if (![...stores, ...draining, ...drained, ...view.members.absentees.keys()].includes(id))
        throw new CairnError("not_found", `No store has the id ${quote(id.slice(0, 64))}; see "cairn admin status".`);
      const begun = draining.includes(id) || drained.includes(id);
      if (cancel && begun) await this.mark(id, false);
      if (!cancel && !watch && !begun) await this.begin(id);
      return this.progressOf(id);
    });
    checkStillLeading(view);
    return progress;
  }

  isDue(): boolean {
    return this.view.znodes.roster.draining !== undefined;
  }

  async step(): Promise<Rest> {
    const { members, namespace } = this.view;
    const withoutWinners = members.registered.filter((store) => store.draining && namespace.winnersOn(store) === 0);
    for (const store of withoutWinners) await this.retire(store);
    if (withoutWinners.some((store) => namespace.outdatedOn(store) > 0)) await this.collect();
    return { ms: CHECK_MS };
  }

  private async begin(id: string): Promise<void> {
    const { view } = this;
    const { replicas } = view;
    const { registered } = view.members;
    if (!view.gates.noStoreAwaited)
      throw new CairnError("unavailable", "The leader is waiting for stores to register.", { reason: "declined" });
    if (!registered.some((store) => store.id === id))
      throw new CairnError(
        "invalid",
        `The store ${id} is not up, so it cannot be drained; repair replaces its copies.`,
      );
    const staying = registered.filter((store) => !store.draining && store.id !== id);
    if (staying.length < replicas)
      throw new CairnError(
        "invalid",
        `Draining the store ${id} would leave ${staying.length} up, and each file needs ${replicas}; add a store first.`,
      );
    const missingBytes = missingRoom(registered, staying, replicas);
    if (missingBytes > 0)
      throw new CairnError(
        "no_space",
        `Without the store ${id}, the others are ${missingBytes} bytes short of room for every copy; add a store first.`,
      );
    await this.mark(id, true);
  }

  private async mark(id: string, draining: boolean): Promise<void> {
    const { view } = this;
    const { roster } = view.znodes;
    await view.znodes.changeRoster({
      draining: draining ? including(roster.draining, id) : excluding(roster.draining, id),
      drained: excluding(roster.drained, id),
    });
    view.runtime.log.info({ store: id }, draining ? "draining a store" : "cancelled a drain");
    view.members.setDraining(id, draining);
  }

  private progressOf(id: string): DrainAnswer {
    const { namespace, znodes } = this.view;
    const { registered } = this.view.members;
    if (znodes.roster.drained?.includes(id)) return { state: "drained" };
    if (!znodes.roster.draining?.includes(id)) return { state: "in_service" };
    const store = registered.find((member) => member.id === id);
    if (!store) return { state: "draining", blocker: "the store is not up" };
    const winners = namespace.winnersOn(store);
    const outdated = namespace.outdatedOn(store);
    const stepBlocker = winners > 0 ? this.rebalancer.blocker : outdated > 0 ? this.roundBlocker : undefined;
    return {
      state: "draining",
      entriesLeft: BigInt(winners + outdated),
      bytesLeft: BigInt(store.disk.usedBytes),
      blocker: this.enoughStay ? stepBlocker : "too few other stores are up",
    };
  }

  private get enoughStay(): boolean {
    const { replicas } = this.view;
    const { registered } = this.view.members;
    return registered.filter(({ draining }) => !draining).length >= replicas;
  }

  private async collect(): Promise<void> {
    const { runtime, signal, znodes } = this.view;
    const result = await this.collection.collectNow();
    const [spared] = znodes.spared;
    this.roundBlocker =
      typeof result === "string" ? `collection is blocked: ${result}` : spared && describeSpared(spared.path);
    if (this.roundBlocker !== undefined) await sleep(runtime.clock, ROUND_RETRY_MS, signal);
  }

  /**
   * Rule 2 (roster): the store is dropped with no wait after it is seen to hold nothing. So no acknowledged
   * write depends on it, and one that lands there later is never counted. It cannot register again before the roster
   * bars it, since that needs the roster mutex too.
   */
  private retire(store: Member): Promise<void> {
    const { view } = this;
    const { znodes, namespace, mutexes } = view;
    const { id } = store;
    const takeOff = async (): Promise<void> => {
      // Not the latest sweep: this often follows a round at once, and that leaves only collected tombstones behind.
      const present = view.members.registered.includes(store) && store.hasSwept;
      if (!present || !store.draining || !view.gates.mayEndDrain || !this.enoughStay) return;
      if (namespace.winnersOn(store) + namespace.outdatedOn(store) > 0) return;
      view.members.drop(store, "it has been drained");
      const { draining, drained } = znodes.roster;
      await view.members.takeOffRoster([id], { draining: excluding(draining, id), drained: including(drained, id) });
      view.runtime.log.info({ store: id }, "took a drained store off the roster");
      view.members.noteChange(`the store ${id} was drained`);
    };
    return mutexes.removal.run(() => mutexes.roster.run(takeOff));
  }
}

function including(ids: readonly string[] | undefined, id: string): string[] {
  return [...(ids ?? []), id];
}

/** The roster leaves out a list that is empty. */
function excluding(ids: readonly string[] | undefined, id: string): string[] | undefined {
  const others = ids?.filter((other) => other !== id);
  return others?.length ? others : undefined;
}
