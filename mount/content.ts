import type { Stretch } from "../client/files/patch.js";
import type { TreeCalls } from "../client/tree-calls.js";
import type { Entry } from "../core/entry.js";
import { MAX_PARTS, PIECE_BYTES } from "../core/limits.js";
import type { Range } from "./ranges.js";
import { Reader } from "./reader.js";
import { Spool, type SpoolSpace } from "./spool.js";

/** With a stretch of new bytes before, between and after them, they are the parts of one write. */
const MOST_KEPT_STRETCHES = MAX_PARTS / 2 - 1;

/** A file's bytes as its programs see them: those that they have written, over one revision. Its calls must not overlap. */
export class Content {
  private readonly spool: Spool;
  private readonly reader: Reader | undefined;
  private length: number;
  /** What lies beyond, and has not been written, is zeros. */
  private baseEnd: number;

  constructor(
    calls: Pick<TreeCalls, "read">,
    space: SpoolSpace,
    readonly base: Entry | undefined,
  ) {
    this.spool = new Spool(space);
    this.reader = base && new Reader(calls, base);
    this.length = this.baseEnd = base?.size ?? 0;
  }

  get size(): number {
    return this.length;
  }

  /** Resolves to how many bytes there were. */
  async read(offset: number, into: Uint8Array): Promise<number> {
    const end = Math.min(offset + into.length, this.length);
    const part = (from: number, to: number): Uint8Array => into.subarray(from - offset, to - offset);
    let position = offset;
    for (const [from, to] of end > offset ? [...this.spool.written.within(offset, end), [end, end] as const] : []) {
      const zerosFrom = Math.max(position, Math.min(from, this.baseEnd));
      if (position < zerosFrom) await this.reader?.read(position, part(position, zerosFrom));
      part(zerosFrom, from).fill(0);
      if (from < to) await this.spool.read(from, part(from, to));
      position = to;
    }
    return Math.max(0, end - offset);
  }

  async write(offset: number, bytes: Uint8Array): Promise<void> {
    if (bytes.length === 0) return;
    await this.spool.write(offset, bytes);
    this.length = Math.max(this.length, offset + bytes.length);
  }

  async truncate(size: number): Promise<void> {
    [this.length, this.baseEnd] = [size, Math.min(this.baseEnd, size)];
    await this.spool.cutAt(size);
  }

  /** Copies the revision's bytes into the spool, so that they outlast it. */
  async takeIn(): Promise<void> {
    for (const range of this.keptRanges()) {
      let [offset] = range;
      for await (const bytes of this.bytesOf({ start: range[0], end: range[1] })) {
        await this.spool.write(offset, bytes);
        offset += bytes.length;
      }
    }
  }

  /** The whole file. If too many stretches could be kept, the shortest are sent again. */
  stretches(): Stretch[] {
    const longest = this.keptRanges().sort((a, b) => b[1] - b[0] - (a[1] - a[0]));
    const stretches: Stretch[] = [];
    let position = 0;
    for (const [start, end] of longest.slice(0, MOST_KEPT_STRETCHES).sort((a, b) => a[0] - b[0])) {
      if (position < start) stretches.push({ start: position, end: start, kept: false });
      stretches.push({ start, end: (position = end), kept: true });
    }
    return position < this.length ? [...stretches, { start: position, end: this.length, kept: false }] : stretches;
  }

  /** Each piece lasts only until the next is asked for. */
  async *bytesOf({ start, end }: Omit<Stretch, "kept">): AsyncGenerator<Uint8Array> {
    const buffer = Buffer.allocUnsafe(Math.min(end - start, PIECE_BYTES));
    for (let offset = start; offset < end; offset += buffer.length) {
      const piece = buffer.subarray(0, end - offset);
      await this.read(offset, piece);
      yield piece;
    }
  }

  discard(): void {
    this.spool.discard();
    this.reader?.close();
  }

  private keptRanges(): Range[] {
    const ranges: Range[] = [];
    let position = 0;
    for (const [from, to] of [...this.spool.written.within(0, this.baseEnd), [this.baseEnd, this.baseEnd] as const]) {
      if (position < from) ranges.push([position, from]);
      position = to;
    }
    return ranges;
  }
}
