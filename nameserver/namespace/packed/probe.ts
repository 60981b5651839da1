import { MAX_KEY_BYTES } from "../../../core/limits.js";
import type { Page } from "./page.js";
import { PATH, pathBytesAt, writePath } from "./record.js";

/** How much of a page's first path the directory keeps: one cache line. */
export const FENCE_BYTES = 64;

/** A path that is being searched for. */
export class Probe {
  /** Longer text is cut short, but stays longer than any path, and so keeps its place among them. */
  private readonly bytes = Buffer.alloc(MAX_KEY_BYTES + 4);
  private readonly view = new DataView(this.bytes.buffer);
  private sizeBytes = 0;

  set(path: string): void {
    const { bytes } = this;
    this.sizeBytes = writePath(bytes, 0, path);
    for (let at = this.sizeBytes; at < FENCE_BYTES + 4; at++) bytes[at] = 0;
  }

  /** The four bytes from there on, as `headAt` gives them for a record. */
  head(prefixBytes: number): number {
    return this.view.getUint32(prefixBytes);
  }

  /** Negative if this path sorts before the fence, and 0 if the fence is too short to tell. */
  compareWithFence(fences: DataView, start: number): number {
    for (let at = 0; at < FENCE_BYTES; at += 4) {
      const difference = this.view.getUint32(at) - fences.getUint32(start + at);
      if (difference !== 0) return difference;
    }
    return 0;
  }

  /** Negative if this path sorts before the record's, and 0 if they are equal. */
  compare(page: Page, slot: number): number {
    const { view } = page;
    const start = page.start(slot);
    const pathBytes = pathBytesAt(page, start);
    const sharedBytes = Math.min(pathBytes, this.sizeBytes);
    let at = 0;
    while (at + 4 <= sharedBytes && this.view.getInt32(at, true) === view.getInt32(start + PATH + at, true)) at += 4;
    for (; at < sharedBytes; at++) {
      const difference = this.view.getUint8(at) - view.getUint8(start + PATH + at);
      if (difference !== 0) return difference;
    }
    return this.sizeBytes - pathBytes;
  }
}
