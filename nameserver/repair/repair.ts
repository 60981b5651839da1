import { scope, sleep } from "../../core/async.js";
import { type Entry, type EntryId, isNewer, maxVersion } from "../../core/entry.js";
import { CairnError, hasCode, messageOf } from "../../core/errors.js";
import { SMALL_TRANSFER_BYTES } from "../../core/limits.js";
import { isWriteQuorum } from "../../core/quorum.js";
import { CALL_ENDED } from "../../rpc/failures.js";
import { type Revision, soundHolders } from "../namespace/namespace.js";
import { holdersOfRelatives } from "../namespace/relatives.js";
import { type CopyPlan, planBareRow, planCopy } from "../placement/repair-plan.js";
import type { BackgroundTask, Rest } from "../view/background.js";
import { PATHS_PER_TURN } from "../view/batches.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import { mayHaveBareRow, verifyWinner } from "./bare-rows.js";
import { orderCopy } from "./orders.js";
import { fateOfRuined, withdraw } from "./ruined-writes.js";
import { Setbacks } from "./setbacks.js";

/** For each store, room for two large copies at once, or many small ones. */
const LOAD_PER_STORE = 64;
const LARGE_COPY_LOAD = 32;
const REST_MS = 200;
/** A pass that finds many paths and can help none rests longer. */
const PATHS_PER_REST_MS = 20;
const WRITE_IN_FLIGHT_MS = 100;
const SETTLE_TIMEOUT_MS = 3000;

const SILENT_TARGET = new CairnError("unavailable", "The store does not answer, and someone waits for the copy.");

interface Copying {
  readonly sinceMs: number;
  /** A withdrawal has none. */
  readonly order?: { readonly target: Member; readonly call: AbortController };
}

/** Brings every winner back to the replica count, those with the fewest copies first. */
export class Repair implements BackgroundTask {
  readonly name = "repair";
  /** By path. */
  private readonly copying = new Map<string, Copying>();
  /** Paths, with the revision that could not be read from its damaged copies. */
  private readonly ruined = new Map<string, bigint>();
  private readonly setbacks: Setbacks;
  private load = 0;
  private copiesMade = 0;
  private bytesCopied = 0;
  /** Revisions up to here have had the time to reach their chains. */
  private matureVersion: bigint;
  private maturing: { version: bigint; sinceMs: number };

  constructor(private readonly view: LeaderView) {
    this.setbacks = new Setbacks(view);
    this.matureVersion = view.versions.last;
    this.maturing = { version: view.versions.last, sinceMs: view.runtime.clock.nowMs() };
  }

  get busy(): boolean {
    return this.load > 0;
  }

  get status(): { copiesUnderWay: number; copiesMade: bigint; bytesCopied: bigint } {
    const { copying, copiesMade, bytesCopied } = this;
    return { copiesUnderWay: copying.size, copiesMade: BigInt(copiesMade), bytesCopied: BigInt(bytesCopied) };
  }

  isDue(): boolean {
    const { namespace, gates } = this.view;
    return namespace.underReplicatedCount + namespace.shortOfZonesCount > 0 && gates.mayRepair;
  }

  /** It has tried for a while to copy this path's winner, and in vain. */
  isStuckOn(path: string): boolean {
    return this.setbacks.isLasting(path);
  }

  async step(membersChange: AbortSignal): Promise<Rest> {
    const skipped = await this.pass(membersChange);
    return { ms: Math.max(REST_MS, skipped / PATHS_PER_REST_MS), untilMembersChange: true };
  }

  /**
   * Rule 7 (read): copies a revision to a write quorum, so that every later leader will see it too.
   * Returns when it or a newer one has settled, when it has been forgotten, or when that is not about to happen.
   */
  async settle(id: EntryId): Promise<void> {
    const { changes, namespace, runtime, signal } = this.view;
    const done = (): boolean => {
      const winner = namespace.winner(id.path);
      return !winner || isNewer(id, winner.entry) || namespace.hasSettled(id);
    };
    const deadlineMs = runtime.clock.nowMs() + SETTLE_TIMEOUT_MS;
    if (namespace.isOfThisTerm(id)) await changes.until(done, { signal, timeoutMs: WRITE_IN_FLIGHT_MS });
    while (!done() && runtime.clock.nowMs() < deadlineMs) {
      this.redirectIfSilent(id.path);
      // Someone is waiting, so this may go past the usual bound.
      if (!this.copying.has(id.path) && (this.load >= 2 * this.capacity || !this.start(id.path))) return;
      await changes.until(done, { signal, timeoutMs: REST_MS });
    }
  }

  /** Makes one more copy of a path if it can, and waits a bounded time for that or for one already under way. */
  async copyNow(path: string, timeoutMs: number): Promise<void> {
    const { changes, signal, runtime } = this.view;
    if (!this.copying.has(path) && this.view.gates.mayRepair && this.load < 2 * this.capacity)
      this.start(path, { trustedOnly: true });
    const copying = this.copying.get(path);
    const ended = (): boolean => this.copying.get(path) !== copying;
    while (copying && !ended() && !goesToSilentStore(copying) && runtime.clock.nowMs() < copying.sinceMs + timeoutMs)
      await changes.until(ended, { signal, timeoutMs: REST_MS });
  }

  /** Repairs the revisions up to this one without the usual delay. A round of collection cannot wait that out. */
  hurry(version: bigint): void {
    this.matureVersion = maxVersion(this.matureVersion, version);
  }

  /** Gives up an order that would last until its store is dropped, if another store can take the copy. */
  private redirectIfSilent(path: string): void {
    const { namespace, members, replicas, quorum, runtime } = this.view;
    const [copying, winner] = [this.copying.get(path), namespace.winner(path)];
    if (!copying || !winner || !goesToSilentStore(copying)) return;
    const stores = members.registered.filter((store) => !store.suspect);
    if (planCopy(winner, { stores, replicas, quorum, ruined: false, random: runtime.random }))
      copying.order?.call.abort(SILENT_TARGET);
  }

  private get capacity(): number {
    return LOAD_PER_STORE * this.view.members.registered.length;
  }

  /** Starts the copies that can be made now, and returns how many paths it passed over. */
  private async pass(membersChange: AbortSignal): Promise<number> {
    const { changes, namespace, runtime, signal } = this.view;
    this.mature();
    for (const [path, revision] of this.ruined)
      if (namespace.winner(path)?.entry.revision !== revision) this.ruined.delete(path);
    this.setbacks.prune();
    let skipped = 0;
    for (const path of this.mostUrgentFirst()) {
      if (this.load >= this.capacity)
        await changes.until(() => this.load < this.capacity || membersChange.aborted, { signal });
      if (membersChange.aborted || !this.view.gates.mayRepair) return 0;
      const revision = namespace.winner(path)?.entry.revision ?? 0n;
      if (revision <= this.matureVersion && !this.copying.has(path) && this.start(path)) continue;
      if (++skipped % PATHS_PER_TURN === 0) await sleep(runtime.clock, 0, signal);
    }
    return skipped;
  }

  private *mostUrgentFirst(): Generator<string> {
    const { namespace, members } = this.view;
    yield* namespace.fewestCopiesFirst(members.registered.length);
    yield* namespace.shortOfZones();
  }

  private mature(): void {
    const { runtime, versions, settings } = this.view;
    const nowMs = runtime.clock.nowMs();
    if (nowMs - this.maturing.sinceMs < settings.repairDelayMs) return;
    this.hurry(this.maturing.version);
    this.maturing = { version: versions.last, sinceMs: nowMs };
  }

  private start(path: string, { trustedOnly = false } = {}): boolean {
    const { namespace, members, quorum, gates } = this.view;
    const stores = trustedOnly ? members.registered.filter((store) => !store.suspect) : members.registered;
    const winner = namespace.winner(path);
    if (!winner || !gates.inCommand) return false;
    if (!this.view.mayCopy(winner.entry)) return (this.setbacks.note(path), false);
    const ruined = this.ruined.get(path) === winner.entry.revision;
    const fate = ruined ? fateOfRuined(this.view, winner) : "spread";
    const started =
      fate === "spread"
        ? this.startCopy(winner, stores, ruined) || this.startBareRow(winner)
        : fate === "withdraw" && this.startWithdrawal(winner);
    if (!started && !(winner.settled && isWriteQuorum(winner.holders, quorum))) this.setbacks.note(path);
    return started;
  }

  private startCopy(revision: Revision<Member>, stores: readonly Member[], ruined: boolean): boolean {
    const { replicas, quorum, runtime, namespace } = this.view;
    const related = holdersOfRelatives(namespace, revision.entry.path);
    const plan = planCopy(revision, { stores, replicas, quorum, ruined, random: runtime.random, related });
    if (plan) void this.copy(revision.entry, plan);
    return plan !== undefined;
  }

  private startBareRow(winner: Revision<Member>): boolean {
    const { members, quorum } = this.view;
    const plan = mayHaveBareRow(this.view, winner) && planBareRow(winner, { stores: members.registered, quorum });
    if (plan) void this.copy(winner.entry, plan, soundHolders(winner)[0]);
    return Boolean(plan);
  }

  private startWithdrawal(winner: Revision<Member>): boolean {
    const { members, quorum, runtime, changes, seal } = this.view;
    const { older, holders, entry } = winner;
    if (older && !isWriteQuorum(older.holders, quorum)) {
      const stores = members.registered.filter((store) => !holders.includes(store));
      // Rule 16 (spare): a round may be about to keep this revision, even if it is a tombstone.
      const version = maxVersion(older.entry.version, seal.copyFloor);
      return this.startCopy({ ...older, entry: { ...older.entry, version } }, stores, false);
    }
    this.copying.set(entry.path, { sinceMs: runtime.clock.nowMs() });
    void withdraw(this.view, entry).then(() => {
      this.copying.delete(entry.path);
      changes.notify();
    });
    return true;
  }

  /** With `verifier`, that store must first find its own copy sound. */
  private async copy(entry: Entry, plan: CopyPlan<Member>, verifier?: Member): Promise<void> {
    const { path, revision } = entry;
    const load = entry.size > SMALL_TRANSFER_BYTES ? LARGE_COPY_LOAD : 1;
    const call = scope(plan.target.signal);
    this.copying.set(path, { sinceMs: this.view.runtime.clock.nowMs(), order: { target: plan.target, call } });
    this.load += load;
    try {
      if (verifier) await verifyWinner(this.view, entry, verifier);
      await orderCopy(this.view, entry, plan, call.signal);
      this.setbacks.clear(path);
      this.copiesMade++;
      if (plan.sources.length > 0) this.bytesCopied += entry.size;
      if (plan.sources.length > 0 && this.ruined.get(path) === revision) this.ruined.delete(path);
    } catch (error) {
      plan.target.noteFailure(error);
      this.setbacks.note(path);
      if (hasCode(error, "corrupt")) this.ruined.set(path, revision);
      this.view.runtime.log.debug({ path, target: plan.target.address, cause: messageOf(error) }, "a copy failed");
    }
    call.abort(CALL_ENDED);
    this.copying.delete(path);
    this.load -= load;
    this.view.changes.notify();
  }
}

/** Sets off a ping too, so a later call knows more. */
function goesToSilentStore({ order }: Copying): boolean {
  order?.target.probe.start();
  return order?.target.probe.unanswered ?? false;
}
