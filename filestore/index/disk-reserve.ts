import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { rmSync, statfsSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { isDiskFull } from "../../core/errors.js";
import { KiB, MiB } from "../../core/limits.js";

const BALLAST_BYTES = 4 * MiB;
const RESTORE_CHECK_MS = 1000;
const AMPLE_BYTES = 4096 * MiB;
const GAUGE_MS = 100;

/**
 * The unit of statfs's counts. That is `frsize`, which older versions of Node leave out. `bsize` is mostly the same,
 * but on virtiofs it is the size of a transfer, and hundreds of times as large.
 */
export function blockBytesOf(directory: string, { bsize, frsize }: { bsize: number; frsize?: number }): number {
  if (frsize) return frsize;
  if (bsize <= 4 * KiB || process.platform !== "linux") return bsize;
  try {
    return Number(execFileSync("stat", ["-f", "-c", "%S", directory], { stdio: "pipe", timeout: 5000 })) || bsize;
  } catch {
    // The store then learns that the disk is full from the first write that fails.
    return bsize;
  }
}

/** What new content may take. It stops short of a reserve, so that the index has room to record deletes. */
export function availableBytes(directory: string, blockBytes: number): number {
  const { bavail, blocks } = statfsSync(directory);
  const reserveBytes = Math.min(Math.max((blocks * blockBytes) / 100, 16 * MiB), 256 * MiB);
  return bavail * blockBytes - reserveBytes;
}

/** Measures anew only now and then while there is far more room than could be used meanwhile. */
export function gaugeOf(measure: () => number): () => number {
  let last = { sizeBytes: 0, atMs: 0 };
  return () => {
    try {
      if (last.sizeBytes < AMPLE_BYTES || performance.now() - last.atMs >= GAUGE_MS)
        last = { sizeBytes: measure(), atMs: performance.now() };
    } catch {
      // A failing disk must not stop the heartbeats, which are how the leader hears of it.
    }
    return last.sizeBytes;
  };
}

/** Other programs do not respect the reserve, nor does a quota. This file is space that only the index can take. */
export class Ballast {
  private readonly file: string;
  private isPresent: boolean;
  private checkedAtMs = -Infinity;

  constructor(
    private readonly directory: string,
    private readonly blockBytes: number,
  ) {
    this.file = join(directory, "ballast");
    this.isPresent = statSync(this.file, { throwIfNoEntry: false })?.size === BALLAST_BYTES;
  }

  get present(): boolean {
    return this.isPresent;
  }

  release(): void {
    try {
      rmSync(this.file, { force: true });
      this.isPresent = false;
    } catch {
      // A disk that will not remove a file has other trouble than a lack of room.
    }
  }

  /**
   * Puts it back if there is room. It blocks, so it belongs on the index's thread. Returns the error if the room that
   * statfs shows is not to be had.
   */
  restore(): unknown {
    if (this.isPresent || performance.now() - this.checkedAtMs < RESTORE_CHECK_MS) return undefined;
    this.checkedAtMs = performance.now();
    try {
      if (availableBytes(this.directory, this.blockBytes) < BALLAST_BYTES) return undefined;
      // Random, because a file system that compresses would give zeros no space.
      writeFileSync(this.file, randomBytes(BALLAST_BYTES));
      this.isPresent = true;
      return undefined;
    } catch (error) {
      // A part of it would take the very room that the index needs.
      this.release();
      return isDiskFull(error) ? error : undefined;
    }
  }
}
