import { onAbort, scope, sleep } from "../../core/async.js";
import { messageOf } from "../../core/errors.js";
import { quorumOf } from "../../core/term.js";
import { hasRoom } from "../placement/placement.js";
import { awaitSafety, entriesShortOf } from "../view/await-copies.js";
import type { Cluster } from "../view/leader-view.js";

const RETRY_MS = 1000;

/**
 * Rule 14 (count): sees a new replica count through. Repair and trimming do the copying and dropping. This raises the
 * quorum once they have made that true, since a leader with a higher one does without more stores.
 */
export class ReplicaChange {
  private done: boolean;
  /** What the latest try at raising the quorum gave up on. */
  private shortfall: string | undefined;

  constructor(private readonly cluster: Cluster) {
    this.done = cluster.replicas === cluster.ledger.inheritedRoster.replicas && !this.quorumLags;
  }

  /** What is left to do, in words. Undefined if no change is under way. */
  get progress(): string | undefined {
    const { replicas, namespace, rosterQuorum } = this.cluster;
    if (this.done) return undefined;
    if (!this.quorumLags)
      return this.isLowering
        ? `lowering to ${replicas}: entries with surplus copies: ${namespace.surplusCount}`
        : `raising to ${replicas}: entries short of copies: ${namespace.needyCount}`;
    const wait = this.findBlocker() ?? this.shortfall ?? `not everything is on ${this.target} stores yet`;
    return `raising to ${replicas}: the quorum stays at ${rosterQuorum} and not ${this.target} while ${wait}`;
  }

  /** Ends only with the term. */
  async run(): Promise<void> {
    const { cluster } = this;
    const { changes, namespace, runtime, signal, replicas } = cluster;
    if (!this.done) {
      const { replicas: from } = cluster.ledger.inheritedRoster;
      runtime.log.warn({ from, replicas, quorum: cluster.rosterQuorum }, "the replica count is changing");
      while (this.quorumLags) await this.tryRaising();
      const left = (): number => (this.isLowering ? namespace.surplusCount : namespace.needyCount);
      await changes.until(() => cluster.complete && cluster.counted && left() === 0, { signal });
      this.done = true;
      runtime.log.info({ replicas, quorum: cluster.rosterQuorum }, "the replica count has changed");
    }
    await new Promise((resolve) => onAbort(signal, resolve));
  }

  private get target(): number {
    return quorumOf(this.cluster.replicas);
  }

  private get quorumLags(): boolean {
    return this.cluster.rosterQuorum < this.target;
  }

  private get isLowering(): boolean {
    return this.cluster.replicas < this.cluster.ledger.inheritedRoster.replicas;
  }

  private findBlocker(): string | undefined {
    const { cluster } = this;
    if (!cluster.complete) return cluster.describeAway();
    if (!cluster.counted) return "stores are registering";
    // With fewer, the higher quorum would leave less room for failures than the count is meant to give, or none.
    const usable = cluster.registered.filter((store) => !store.suspect && !store.draining && hasRoom(store, 0)).length;
    return usable < cluster.replicas ? `only ${usable} of ${cluster.replicas} stores are up and have room` : undefined;
  }

  private async tryRaising(): Promise<void> {
    const { cluster } = this;
    const { changes, runtime, signal } = cluster;
    await changes.until(() => cluster.inCommand && this.findBlocker() === undefined, { signal });
    const attempt = scope(signal, cluster.untilMembersChange);
    try {
      // Nearly all of the waiting is done here, where it holds up neither writes nor collection.
      this.shortfall = await this.awaitCopies(attempt.signal);
      this.shortfall ??= await cluster.removalTurn.run(() => this.raise(attempt.signal));
    } catch (error) {
      runtime.log.debug({ cause: messageOf(error) }, "gave up raising the quorum");
    } finally {
      attempt.abort();
    }
    if (this.quorumLags) await sleep(runtime.clock, RETRY_MS, signal);
  }

  /** Resolves to what it gave up on, if it did. */
  private async raise(signal: AbortSignal): Promise<string | undefined> {
    const { cluster, target } = this;
    signal.throwIfAborted();
    if (this.findBlocker() !== undefined) return undefined;
    // First, so that nothing settles with fewer copies behind the walk.
    cluster.raiseWriteQuorum(target);
    const shortfall = await this.awaitCopies(signal);
    if (shortfall !== undefined) return shortfall;
    await cluster.rosterTurn.run(async () => {
      // Rule 5 (quiet): the copies were counted on these stores and no others.
      signal.throwIfAborted();
      await cluster.ledger.changeRoster({ quorum: target });
    });
    cluster.changes.notify();
    return undefined;
  }

  private awaitCopies(signal: AbortSignal): Promise<string | undefined> {
    const { cluster, target } = this;
    return awaitSafety(cluster, entriesShortOf(cluster, target), () => target, signal);
  }
}
