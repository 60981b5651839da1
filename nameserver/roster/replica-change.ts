import { quorumOf } from "../../core/quorum.js";
import { attempt, type BackgroundTask, type Rest } from "../view/background.js";
import type { LeaderView } from "../view/leader-view.js";
import { awaitQuorum, findRaiseBlocker, promiseWriteQuorum } from "./raising.js";

const RETRY_MS = 1000;

/**
 * Rule 14 (count): completes a change of the replica count. Repair and trimming do the copying and dropping. This
 * raises the quorum, but only once every winner has that many copies, since a higher one lets more stores be away.
 */
export class ReplicaChange implements BackgroundTask {
  readonly name = "replica change";
  private done: boolean;
  /** What the latest try at raising the quorum gave up on. */
  private shortfall: string | undefined;

  constructor(private readonly view: LeaderView) {
    const { replicas, quorum } = view.znodes.roster;
    const from = view.znodes.inheritedRoster.replicas;
    this.done = replicas === from && !this.quorumLags;
    if (!this.done) view.runtime.log.warn({ from, replicas, quorum }, "the replica count is changing");
  }

  /** What is left to do, in words. Undefined if no change is under way. */
  get progress(): string | undefined {
    const { replicas, namespace, znodes } = this.view;
    if (this.done) return undefined;
    if (!this.quorumLags)
      return this.isLowering
        ? `lowering to ${replicas}: entries with surplus copies: ${namespace.surplusCount}`
        : `raising to ${replicas}: entries short of copies: ${namespace.underReplicatedCount}`;
    const wait = this.findBlocker() ?? this.shortfall ?? `not everything is on ${this.target} stores yet`;
    return `raising to ${replicas}: the quorum stays at ${znodes.roster.quorum} and not ${this.target} while ${wait}`;
  }

  isDue(): boolean {
    const { gates, namespace } = this.view;
    if (this.done) return false;
    if (this.quorumLags) return gates.inCommand && this.findBlocker() === undefined;
    return gates.countsAreFinal && (this.isLowering ? namespace.surplusCount : namespace.underReplicatedCount) === 0;
  }

  async step(): Promise<Rest | undefined> {
    const { view } = this;
    if (this.quorumLags) {
      await attempt(view, this.name, async (signal) => {
        // Nearly all of the waiting is done here, where it holds up neither writes nor collection.
        this.shortfall = await awaitQuorum(view, { ...view.quorum, size: this.target }, signal);
        this.shortfall ??= await view.mutexes.removal.run(() => this.raise(signal));
      });
    } else {
      this.done = true;
      const { replicas, quorum } = view.znodes.roster;
      view.runtime.log.info({ replicas, quorum }, "the replica count has changed");
    }
    return this.quorumLags ? { ms: RETRY_MS } : undefined;
  }

  private get target(): number {
    return quorumOf(this.view.replicas);
  }

  private get quorumLags(): boolean {
    return this.view.znodes.roster.quorum < this.target;
  }

  private get isLowering(): boolean {
    return this.view.replicas < this.view.znodes.inheritedRoster.replicas;
  }

  private findBlocker(): string | undefined {
    return findRaiseBlocker(this.view, this.view.quorum.byZone);
  }

  /** Resolves to what it gave up on, if it did. */
  private async raise(signal: AbortSignal): Promise<string | undefined> {
    const { view, target } = this;
    signal.throwIfAborted();
    if (this.findBlocker() !== undefined) return undefined;
    // First, so that no write settles with fewer copies on a path that the check has passed.
    view.setWriteQuorum({ ...view.quorum, size: target });
    return promiseWriteQuorum(view, () => ({ quorum: target }), signal);
  }
}
