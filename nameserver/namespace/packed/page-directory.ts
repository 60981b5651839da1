import type { Page } from "./page.js";
import { FENCE_BYTES, type Probe } from "./probe.js";
import { headAt, PATH, pathBytesAt } from "./record.js";

/**
 * The pages in order. A search costs what its cache misses cost, so it reads as few records as it can:
 *
 * - Each page has a fence, the start of its lowest path, padded with zeros. The fences lie side by side.
 * - All paths between two fences share the prefix that those share. A slot's head is the four bytes after it.
 */
export class Directory {
  /** None is empty, unless it is the only one. */
  readonly pages: Page[];
  /** The first is all zeros. */
  private fences = Buffer.alloc(FENCE_BYTES);
  private view = new DataView(this.fences.buffer);

  constructor(first: Page) {
    this.pages = [first];
  }

  at(index: number): Page {
    return this.pages[index] as Page;
  }

  /** The index of the page where the path is, or would be. */
  find(probe: Probe): number {
    let low = 0;
    for (let high = this.pages.length - 1; low < high;) {
      const middle = (low + high + 1) >>> 1;
      const order = probe.compareWithFence(this.view, middle * FENCE_BYTES) || probe.compare(this.at(middle), 0);
      if (order < 0) high = middle - 1;
      else low = middle;
    }
    return low;
  }

  /** Puts one or more pages in the place of `count` others, to cover the same range of paths. */
  replace(first: number, count: number, replacements: readonly Page[]): void {
    const end = first + replacements.length;
    if (replacements.length !== count) this.shift(first + count, end);
    for (const [offset, page] of replacements.entries()) {
      this.pages[first + offset] = page;
      if (offset > 0) this.setFence(first + offset, page);
    }
    for (let index = first; index < end; index++) setHeads(this.at(index), this.prefixBytesOf(index));
  }

  /** Moves the pages from `from` on, and their fences. */
  private shift(from: number, to: number): void {
    const { pages } = this;
    const before = pages.length;
    const after = before + to - from;
    if (after * FENCE_BYTES > this.fences.length) {
      const grown = Buffer.alloc(2 * after * FENCE_BYTES);
      grown.set(this.fences);
      [this.fences, this.view] = [grown, new DataView(grown.buffer)];
    }
    this.fences.copyWithin(to * FENCE_BYTES, from * FENCE_BYTES, before * FENCE_BYTES);
    if (to < from) pages.splice(to, from - to);
    else pages.splice(from, 0, ...Array.from({ length: to - from }, () => this.at(0)));
  }

  private setFence(index: number, page: Page): void {
    const start = index * FENCE_BYTES;
    this.fences.fill(0, start, start + FENCE_BYTES);
    page.bytes.copy(this.fences, start, PATH, PATH + Math.min(pathBytesAt(page, 0), FENCE_BYTES));
  }

  private prefixBytesOf(index: number): number {
    if (index === this.pages.length - 1) return 0;
    const [own, next] = [index * FENCE_BYTES, (index + 1) * FENCE_BYTES];
    let shared = 0;
    while (shared < FENCE_BYTES && this.fences[own + shared] === this.fences[next + shared]) shared++;
    return shared;
  }
}

function setHeads(page: Page, prefixBytes: number): void {
  if (page.prefixBytes === prefixBytes) return;
  page.prefixBytes = prefixBytes;
  for (let slot = 0; slot < page.count; slot++) page.setHead(slot, headAt(page, page.start(slot)));
}
