import { randomBytes } from "node:crypto";
import { rmSync, statfsSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { KiB, MiB } from "../../core/limits.js";

const BALLAST_BYTES = 4 * MiB;
const RESTORE_CHECK_MS = 1000;
const AMPLE_BYTES = 4096 * MiB;
const GAUGE_MS = 100;

/** What new content may take. It stops short of a reserve, so that the index has room to record deletes. */
export function availableBytes(directory: string): number {
  const { bavail, blocks, bsize } = statfsSync(directory);
  const reserveBytes = Math.min(Math.max((blocks * bsize) / 100, 16 * MiB), 256 * MiB);
  return bavail * bsize - reserveBytes;
}

/** `availableBytes`, asked anew only now and then while there is far more room than could be used meanwhile. */
export function gaugeOf(directory: string): () => number {
  let last = { sizeBytes: 0, atMs: 0 };
  return () => {
    if (last.sizeBytes < AMPLE_BYTES || performance.now() - last.atMs >= GAUGE_MS)
      last = { sizeBytes: availableBytes(directory), atMs: performance.now() };
    return last.sizeBytes;
  };
}

/** False if the disk cannot even be asked, which is another kind of trouble. */
export function isBrimFull(directory: string): boolean {
  try {
    const { bavail, bsize } = statfsSync(directory);
    return bavail * bsize < 512 * KiB;
  } catch {
    return false;
  }
}

/** Other programs do not respect the reserve. This file is space that they cannot take, and the index can. */
export class Ballast {
  private readonly file: string;
  private present: boolean;
  private checkedAtMs = -Infinity;

  constructor(private readonly directory: string) {
    this.file = join(directory, "ballast");
    this.present = statSync(this.file, { throwIfNoEntry: false })?.size === BALLAST_BYTES;
  }

  release(): void {
    rmSync(this.file, { force: true });
    this.present = false;
  }

  /** Puts it back if there is room. It blocks, so it belongs on the index's thread. */
  restore(): void {
    if (this.present || performance.now() - this.checkedAtMs < RESTORE_CHECK_MS) return;
    this.checkedAtMs = performance.now();
    try {
      if (availableBytes(this.directory) < BALLAST_BYTES) return;
      // Random, because a file system that compresses would give zeros no space.
      writeFileSync(this.file, randomBytes(BALLAST_BYTES));
      this.present = true;
    } catch {
      // The store works without it, and the next check tries again.
    }
  }
}
