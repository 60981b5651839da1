import { onAbort, scope, sleep } from "../../core/async.js";
import { messageOf } from "../../core/errors.js";
import { quorumOf } from "../../core/quorum.js";
import { hasRoom } from "../placement/placement.js";
import { awaitCopies, entriesShortOf } from "../view/await-copies.js";
import type { LeaderView } from "../view/leader-view.js";
import { describeAway } from "../view/serving.js";

const RETRY_MS = 1000;

/**
 * Rule 14 (count): sees a new replica count through. Repair and trimming do the copying and dropping. This raises the
 * quorum once they have made that true, since a leader with a higher one does without more stores.
 */
export class ReplicaChange {
  private done: boolean;
  /** What the latest try at raising the quorum gave up on. */
  private shortfall: string | undefined;

  constructor(private readonly view: LeaderView) {
    this.done = view.replicas === view.znodes.inheritedRoster.replicas && !this.quorumLags;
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

  /** Ends only with the term. */
  async run(): Promise<void> {
    const { view } = this;
    const { changes, namespace, runtime, signal, replicas } = view;
    if (!this.done) {
      const { replicas: from } = view.znodes.inheritedRoster;
      runtime.log.warn({ from, replicas, quorum: view.znodes.roster.quorum }, "the replica count is changing");
      while (this.quorumLags) await this.tryRaising();
      const left = (): number => (this.isLowering ? namespace.surplusCount : namespace.underReplicatedCount);
      await changes.until(() => view.gates.countsAreFinal && left() === 0, { signal });
      this.done = true;
      runtime.log.info({ replicas, quorum: view.znodes.roster.quorum }, "the replica count has changed");
    }
    await new Promise((resolve) => onAbort(signal, resolve));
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
    const { view } = this;
    if (!view.complete) return describeAway(view);
    if (!view.gates.noStoreAwaited) return "stores are registering";
    // With fewer, the higher quorum would leave less room for failures than the count is meant to give, or none.
    const usable = view.members.registered.filter(
      (store) => !store.suspect && !store.draining && hasRoom(store, 0),
    ).length;
    return usable < view.replicas ? `only ${usable} of ${view.replicas} stores are up and have room` : undefined;
  }

  private async tryRaising(): Promise<void> {
    const { view } = this;
    const { changes, runtime, signal } = view;
    await changes.until(() => view.gates.inCommand && this.findBlocker() === undefined, { signal });
    const attempt = scope(signal, view.members.untilChange);
    try {
      // Nearly all of the waiting is done here, where it holds up neither writes nor collection.
      this.shortfall = await this.awaitHigherQuorum(attempt.signal);
      this.shortfall ??= await view.mutexes.removal.run(() => this.raise(attempt.signal));
    } catch (error) {
      runtime.log.debug({ cause: messageOf(error) }, "gave up raising the quorum");
    } finally {
      attempt.abort();
    }
    if (this.quorumLags) await sleep(runtime.clock, RETRY_MS, signal);
  }

  /** Resolves to what it gave up on, if it did. */
  private async raise(signal: AbortSignal): Promise<string | undefined> {
    const { view, target } = this;
    signal.throwIfAborted();
    if (this.findBlocker() !== undefined) return undefined;
    // First, so that nothing settles with fewer copies behind the walk.
    view.raiseWriteQuorum(target);
    const shortfall = await this.awaitHigherQuorum(signal);
    if (shortfall !== undefined) return shortfall;
    await view.mutexes.roster.run(async () => {
      // Rule 5 (quiet): the copies were counted on these stores and no others.
      signal.throwIfAborted();
      view.assert(view.quorum === target, "writes need a quorum before the roster promises it");
      await view.znodes.changeRoster({ quorum: target });
    });
    view.changes.notify();
    return undefined;
  }

  private awaitHigherQuorum(signal: AbortSignal): Promise<string | undefined> {
    const { view, target } = this;
    return awaitCopies(view, entriesShortOf(view, target), () => target, signal);
  }
}
