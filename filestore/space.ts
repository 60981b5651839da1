import { CairnError } from "../core/errors.js";
import type { DiskUse } from "../proto/convert.js";
import type { EntryIndex } from "./index/entry-index.js";

/** Decides whether there is room for more content. Tombstones never ask. */
export class Space {
  private stagedBytes = 0;

  constructor(
    private readonly index: EntryIndex,
    /** What the file system has left, less the reserve. */
    private readonly availableBytes: () => number,
    private readonly capacityBytes = Infinity,
  ) {}

  get use(): DiskUse {
    const { usedBytes } = this.index.state;
    const freeBytes = Math.min(this.availableBytes(), this.capacityBytes - usedBytes - this.stagedBytes);
    return { usedBytes, freeBytes: Math.max(0, Math.floor(freeBytes)) };
  }

  /** For bytes that are about to be written and belong to no entry yet. */
  claim(sizeBytes: number): void {
    if (this.use.freeBytes < Math.max(1, sizeBytes))
      throw new CairnError("no_space", "The store is full; delete files or add a store.");
    this.stagedBytes += sizeBytes;
  }

  release(sizeBytes: number): void {
    this.stagedBytes -= sizeBytes;
  }
}
