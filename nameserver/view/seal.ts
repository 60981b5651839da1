import type { Assert } from "../../core/assert.js";
import { maxVersion } from "../../core/entry.js";
import type { TermZnodes } from "../leadership/term-znodes.js";

/** Rule 3 (seal), on the leader's side: what an order to copy must carry, so that no round misses the copy. */
export class Seal {
  private latestTarget: bigint;
  /** That of the round under way. `latestTarget` reaches it when every store is sealed. */
  private roundTarget: bigint | undefined;

  constructor(
    private readonly znodes: Pick<TermZnodes, "inheritedMaxver" | "minver">,
    private readonly assert: Assert,
  ) {
    this.latestTarget = znodes.inheritedMaxver;
  }

  /** A store takes a copy only if this reaches its seal, so it refuses those that were ordered before the round. */
  get ticket(): bigint {
    return this.latestTarget;
  }

  /** The lowest version at which a copy of a live file may be made. The round's bump will not raise a later copy. */
  get copyFloor(): bigint {
    return maxVersion(this.znodes.minver, this.roundTarget === this.latestTarget ? this.latestTarget : 0n);
  }

  beginRound(target: bigint): void {
    this.assert(this.roundTarget === undefined, "rounds do not overlap");
    this.assert(target > this.latestTarget, "each round has a higher target than all before it");
    this.roundTarget = target;
  }

  /** The ticket and the floor rise together, or a copy could pass the seal with a version that the bump has missed. */
  noteAllSealed(target: bigint): void {
    this.assert(this.roundTarget === target, "stores are sealed only for the round that is under way");
    this.latestTarget = target;
  }

  /** However it ended, some stores may be sealed at its target, and copies must go on to reach them. */
  endRound(): void {
    this.latestTarget = this.roundTarget ?? this.latestTarget;
    this.roundTarget = undefined;
  }
}
