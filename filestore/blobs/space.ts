import { CairnError } from "../../core/errors.js";
import type { DiskTrouble, DiskUse } from "../../proto/convert.js";
import type { EntryIndex } from "../index/entry-index.js";

/** Decides whether there is room for more content. Tombstones never ask. */
export class Space {
  private stagedBytes = 0;
  private promisedBytes = 0;

  constructor(
    private readonly index: EntryIndex,
    /** What the file system has left, less the reserve. */
    private readonly availableBytes: () => number,
    private readonly health: { readonly trouble: DiskTrouble | undefined },
    private readonly capacityBytes = Infinity,
  ) {}

  /** Leaves out staged bytes: a file is still staged when it is reported, and the leader would count it twice. */
  get use(): DiskUse {
    const { usedBytes } = this.index.state;
    const { trouble } = this.health;
    return trouble ? { usedBytes, freeBytes: 0, ...trouble } : { usedBytes, freeBytes: this.freeBytes(0) };
  }

  /** Sets room aside for bytes that are still to come. Of two writes that do not both fit, one then fails at its start. */
  promise(sizeBytes: number): void {
    this.require(sizeBytes + this.promisedBytes);
    this.promisedBytes += sizeBytes;
  }

  endPromise(sizeBytes: number): void {
    this.promisedBytes -= sizeBytes;
  }

  /** For bytes that are about to be written and belong to no entry yet. */
  claim(sizeBytes: number, { promised = false } = {}): void {
    this.require(sizeBytes + (promised ? 0 : this.promisedBytes));
    this.stagedBytes += sizeBytes;
  }

  release(sizeBytes: number): void {
    this.stagedBytes -= sizeBytes;
  }

  private require(sizeBytes: number): void {
    const { trouble } = this.health;
    if (trouble?.full) throw new CairnError("no_space", `The store has no room: ${trouble.problem}.`);
    if (this.freeBytes(this.stagedBytes) < Math.max(1, sizeBytes))
      throw new CairnError("no_space", "The store is full; delete files or add a store.");
  }

  private freeBytes(stagedBytes: number): number {
    const withinCapacity = this.capacityBytes - this.index.state.usedBytes - stagedBytes;
    return Math.max(0, Math.floor(Math.min(this.availableBytes(), withinCapacity)));
  }
}
