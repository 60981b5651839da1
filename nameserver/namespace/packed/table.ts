import type { Entry } from "../../../core/entry.js";
import { KiB } from "../../../core/limits.js";
import { Page, SLOT_BYTES } from "./page.js";
import { Directory } from "./page-directory.js";
import { Probe } from "./probe.js";
import { headAt, MAX_RECORD_BYTES, pack, pathAt, revisionAt, sizeAt, unpack } from "./record.js";

const PAGE_BYTES = 16 * KiB;
/** A split fills pages to the first of these sizes. A page that shrinks below the second joins a neighbour. */
const FULL_BYTES = 0.95 * PAGE_BYTES;
const SPARSE_BYTES = 0.3 * PAGE_BYTES;
const ALL_TRAITS = ~0;
/** How many slots a search skips at a time: about one cache line. */
const STRIDE_SLOTS = 5;
const PAGES_PER_SCAN = 32;

/** Scratch space for two pages and a new record, while they are split or joined. */
const pile = new Page(3 * (MAX_RECORD_BYTES + SLOT_BYTES));

/**
 * Entries in the order of their paths' UTF-8 bytes, packed into pages. Each has a tag, which stands for a set of
 * traits, one bit each. A search for a trait skips the pages that are known to lack it.
 */
export class Table {
  private readonly directory = new Directory(new Page(PAGE_BYTES));
  private readonly probe = new Probe();
  /** Calls come in runs for one path, so the place where the last one is, or would be, is kept. */
  private sought: string | undefined;
  private index = 0;
  private slot = 0;
  private found = false;

  constructor(private traitsOf: (tag: number) => number) {}

  tagOf(path: string): number | undefined {
    const page = this.seek(path);
    return this.found ? page.tag(this.slot) : undefined;
  }

  /** The path must be present. */
  entryOf(path: string): Entry {
    const page = this.seek(path);
    return unpack(page, page.start(this.slot), page.end(this.slot), path);
  }

  /** The path must be present. */
  retag(path: string, tag: number): void {
    const page = this.seek(path);
    page.retag(this.slot, tag);
    page.traits |= this.traitsOf(tag);
  }

  put(entry: Entry, tag: number): void {
    const page = this.seek(entry.path);
    const record = pack(entry);
    page.traits |= this.traitsOf(tag);
    if (this.found && page.overwrite(this.slot, record, tag)) return;
    if (this.found) page.remove(this.slot);
    this.found = true;
    if (!page.hasRoomFor(record))
      return this.shareWithNeighbour((firstSlot) => pile.insert(firstSlot + this.slot, record, tag));
    page.insert(this.slot, record, tag);
    page.setHead(this.slot, headAt(page, page.start(this.slot)));
  }

  delete(path: string): void {
    const page = this.seek(path);
    if (!this.found) return;
    page.remove(this.slot);
    this.found = false;
    if (page.usedBytes < SPARSE_BYTES && this.directory.pages.length > 1) this.shareWithNeighbour();
  }

  /** The first path with any of these traits that sorts after `path`, or at it if `inclusive`. */
  next(path: string, inclusive: boolean, traits: number): string | undefined {
    this.seek(path);
    let from = this.found && !inclusive ? this.slot + 1 : this.slot;
    for (let { index } = this; index < this.directory.pages.length; index++, from = 0) {
      const page = this.directory.at(index);
      const slot = this.firstWith(traits, page, from);
      if (slot === undefined) continue;
      this.index = index;
      this.slot = slot;
      this.found = true;
      return (this.sought = pathAt(page, page.start(slot)));
    }
    return undefined;
  }

  /** Asks about each entry that has any of these traits, far faster than they could be unpacked. */
  deleteWhere(
    traits: number,
    isDoomed: (tag: number, revision: bigint, entry: () => Pick<Entry, "path" | "size">) => boolean,
  ): void {
    const kept: Page[] = [];
    for (const page of this.directory.pages) {
      if (this.firstWith(traits, page, 0) !== undefined)
        page.removeWhere(
          (tag, start) =>
            (this.traitsOf(tag) & traits) !== 0 &&
            isDoomed(tag, revisionAt(page, start), () => ({ path: pathAt(page, start), size: sizeAt(page, start) })),
        );
      const last = kept.at(-1);
      if (last && last.usedBytes + page.usedBytes <= FULL_BYTES) last.append(page);
      else if (page.count > 0) kept.push(page);
    }
    this.directory.replace(0, this.directory.pages.length, kept.length > 0 ? kept : [new Page(PAGE_BYTES)]);
    this.sought = undefined;
  }

  /**
   * Of the entries on the next few pages from `path` on, the paths of those with any of these traits and at least this
   * revision. It unpacks none. `next` is where to go on, unless that was the end.
   */
  pathsSince(traits: number, revision: bigint, path: string): { paths: string[]; next?: string } {
    this.seek(path);
    const paths: string[] = [];
    const pages = this.directory.pages.slice(this.index, this.index + PAGES_PER_SCAN);
    for (const [position, page] of pages.entries())
      for (
        let slot = this.firstWith(traits, page, position === 0 ? this.slot : 0);
        slot !== undefined;
        slot = this.firstWith(traits, page, slot + 1)
      )
        if (revisionAt(page, page.start(slot)) >= revision) paths.push(pathAt(page, page.start(slot)));
    const following = this.directory.pages[this.index + PAGES_PER_SCAN];
    return { paths, next: following && pathAt(following, 0) };
  }

  /** Must be called when tags that are in use have gained traits. */
  reclassify(traitsOf = this.traitsOf): void {
    this.traitsOf = traitsOf;
    for (const page of this.directory.pages) page.traits = ALL_TRAITS;
  }

  private firstWith(traits: number, page: Page, from: number): number | undefined {
    if ((page.traits & traits) === 0) return undefined;
    for (let slot = from, lacking = -1; slot < page.count; slot++) {
      const tag = page.tag(slot);
      if (tag !== lacking && (this.traitsOf(tag) & traits) !== 0) return slot;
      lacking = tag;
    }
    if (from === 0) page.traits &= ~traits;
    return undefined;
  }

  private seek(path: string): Page {
    const { directory, probe } = this;
    if (path === this.sought) return directory.at(this.index);
    probe.set(path);
    this.sought = path;
    this.index = directory.find(probe);
    const page = directory.at(this.index);
    const head = probe.head(page.prefixBytes);
    // A linear scan's cache misses overlap, while a binary search would wait for each one.
    let low = 0;
    while (low + STRIDE_SLOTS < page.count && page.head(low + STRIDE_SLOTS) < head) low += STRIDE_SLOTS;
    let high = low + STRIDE_SLOTS;
    while (high < page.count && page.head(high) === head) high += STRIDE_SLOTS;
    high = Math.min(high, page.count);
    for (this.slot = low, this.found = false; this.slot < high && !this.found;) {
      const middle = (this.slot + high) >>> 1;
      const order = head - page.head(middle) || probe.compare(page, middle);
      if (order < 0) high = middle;
      else this.slot = order === 0 ? middle : middle + 1;
      this.found = order === 0;
    }
    return page;
  }

  /** Splits or joins. Pages stay fuller when two share their records than when one is cut in half. */
  private shareWithNeighbour(addToPile?: (firstSlot: number) => void): void {
    const { index, directory } = this;
    const { pages } = directory;
    const [before, after] = [pages[index - 1], pages[index + 1]];
    const leftwards = before && before.usedBytes < (after?.usedBytes ?? Infinity);
    const first = leftwards ? index - 1 : index;
    const pair = pages.slice(first, first + 2);
    pile.clear();
    for (const page of pair) pile.append(page);
    addToPile?.(leftwards ? before.count : 0);
    directory.replace(first, pair.length, [...dealPile(pair.filter((page) => page.capacityBytes === PAGE_BYTES))]);
    this.sought = undefined;
  }
}

/** Evenly, over as few pages as leave some room. A record that fits no page gets one of its own size. */
function* dealPile(spare: Page[]): Generator<Page> {
  const shareBytes = pile.usedBytes / Math.ceil(pile.usedBytes / FULL_BYTES);
  for (let from = 0, to = 1; from < pile.count; from = to++) {
    while (to < pile.count && pile.bytesBetween(from, to) < shareBytes && pile.bytesBetween(from, to + 1) <= PAGE_BYTES)
      to++;
    const sizeBytes = pile.bytesBetween(from, to);
    const page = sizeBytes > PAGE_BYTES ? new Page(sizeBytes) : (spare.pop()?.clear() ?? new Page(PAGE_BYTES));
    page.append(pile, from, to);
    yield page;
  }
}
