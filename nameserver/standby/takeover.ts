import { ignore, scope } from "../../core/async.js";
import { CairnError, messageOf } from "../../core/errors.js";
import { showsEarlierWrites } from "../../core/quorum.js";
import type { RegistrationHeader } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { admitStore } from "../roster/admission.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import type { Mirror, MirroredStore } from "./mirror.js";

/** How long the mirrored stores have to confirm. */
const PATIENCE_MS = 2000;
/** How much longer the rest have, once those that have confirmed make a complete view. */
const GRACE_MS = 200;

/**
 * The start of a term. Stores confirm their parts of the standby's mirror in place of sending inventories, and at one
 * moment the confirmed parts become the leader's namespace. Everything else in the mirror is forgotten.
 */
export class Takeover {
  /** Undefined once the wait for confirmations is over. */
  private mirror: Mirror | undefined;
  private readonly confirmed = new Map<MirroredStore, Member>();
  private readonly resumed = new WeakSet<Member>();
  /** The ids of the stores that have come with inventories. */
  private readonly cold = new Set<string>();

  constructor(
    private readonly view: LeaderView,
    mirror: Mirror,
  ) {
    this.mirror = mirror;
  }

  async run(onAdopted: (view: LeaderView, resumed: readonly Member[]) => void = ignore): Promise<void> {
    const { view, mirror } = this;
    if (!mirror) return;
    const { signal } = view;
    const all = (): boolean => mirror.loaded.every((store) => this.confirmed.has(store) || this.cold.has(store.id));
    try {
      await mirror.changes.until(() => all() || this.hasEnough(mirror), { signal, timeoutMs: PATIENCE_MS });
      await mirror.changes.until(all, { signal, timeoutMs: GRACE_MS });
    } finally {
      this.mirror = undefined;
      mirror.close();
      mirror.changes.notify();
    }

    const successors = this.successors(mirror);
    this.confirmed.clear();
    for (const [{ highestRevision }, member] of successors) {
      view.versions.skipPast(highestRevision);
      this.resumed.add(member);
    }
    view.adopt(mirror.namespace.handOver(successors, view.rules));
    if (successors.size > 0) view.runtime.log.info({ stores: successors.size }, "took over with a warm view");
    onAdopted(view, [...successors.values()]);
  }

  /** Starts a registration. When it resolves, the namespace has a resuming store's entries, and none of another's. */
  async admit(header: RegistrationHeader, caller: AbortSignal): Promise<Member> {
    const waiting = scope(this.view.signal, caller);
    try {
      if (header.resumeInTerm !== "") return await this.resume(header, waiting.signal);
      if (this.mirror?.store(header.storeId)) this.cold.add(header.storeId);
      this.mirror?.changes.notify();
      await this.adoption(waiting.signal);
      return await admitStore(this.view, header);
    } finally {
      waiting.abort();
    }
  }

  private async resume(header: RegistrationHeader, signal: AbortSignal): Promise<Member> {
    const { view, mirror } = this;
    // Rule 9 (fencing). Such a store is also about to see the new term, and to register again for that.
    if (header.resumeInTerm !== view.znodes.roster.termId)
      throw new CairnError("unavailable", "The store has not seen this leader's term yet.");
    const store = mirror?.store(header.storeId);
    if (!mirror || !store) throw notMirrored();
    const gone = (): boolean => !this.mirror || mirror.store(store.id) !== store;
    await mirror.changes.until(() => gone() || store.markedSession === header.session, { signal });
    if (gone()) throw notMirrored();

    const member = await admitStore(view, header);
    try {
      if (!gone()) this.confirmed.set(store, member);
      mirror.changes.notify();
      await this.adoption(signal);
      if (!this.resumed.has(member)) throw notMirrored();
      return member;
    } catch (error) {
      if (this.confirmed.get(store) === member) this.confirmed.delete(store);
      view.members.drop(member, `its registration failed: ${messageOf(error)}`);
      throw error;
    }
  }

  private async adoption(signal: AbortSignal): Promise<void> {
    await this.view.changes.until(() => this.view.adopted, { signal });
  }

  /** Leaves out a store whose feed has broken since it confirmed, and one whose inventory would be refused. */
  private successors(mirror: Mirror): Map<MirroredStore, Member> {
    const usable = ([store, member]: [MirroredStore, Member]): boolean =>
      mirror.store(store.id) === store && !member.signal.aborted && store.highestVersion <= this.view.versions.ceiling;
    return new Map([...this.confirmed].filter(usable));
  }

  private hasEnough(mirror: Mirror): boolean {
    const confirmedIds = [...this.successors(mirror).values()].map(({ id }) => id);
    return showsEarlierWrites(this.view.znodes, confirmedIds);
  }
}

function notMirrored(): CairnError {
  return new CairnError("unavailable", "The leader has no mirror of this store; send the inventory.", {
    reason: "unregistered",
  });
}
