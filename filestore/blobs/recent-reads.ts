import type { Clock } from "../../core/runtime.js";
import type { BlobSlice } from "../index/rows.js";
import { BLOCK_BYTES } from "./blocks.js";

const MOST_REMEMBERED = 20_000;
/** For how long a read stands for the same bytes in other revisions, outside a scrub. */
const FRESH_MS = 60_000;

/**
 * What has lately been read and found sound. A thousand revisions of a file can share nearly all of their bytes, which
 * would otherwise be read a thousand times.
 */
export class RecentReads {
  /** By blob: 1 for each block that has been read, none of them before `sinceMs`. */
  private readonly blocks = new Map<number, { read: Uint8Array; sinceMs: number }>();
  private readonly digests = new Map<string, { sha256: Uint8Array; atMs: number }>();

  constructor(private readonly clock: Clock) {}

  get freshSinceMs(): number {
    return this.clock.nowMs() - FRESH_MS;
  }

  /** The runs of the slice's blocks that have not been read since then. Each counts as read once the next is asked for. */
  *unread({ blob, offset, length }: BlobSlice, sinceMs: number): Generator<BlobSlice> {
    let known = this.blocks.get(blob.id);
    if (!known || known.sinceMs < sinceMs) {
      known = { read: new Uint8Array(Math.ceil(blob.size / BLOCK_BYTES)), sinceMs: this.clock.nowMs() };
      remember(this.blocks, blob.id, known);
    }
    const read = known.read.subarray(0, Math.ceil((offset + length) / BLOCK_BYTES));
    for (let first = read.indexOf(0, Math.floor(offset / BLOCK_BYTES)); first !== -1; first = read.indexOf(0, first)) {
      const end = read.includes(1, first) ? read.indexOf(1, first) : read.length;
      yield { blob, offset: first * BLOCK_BYTES, length: Math.min(end * BLOCK_BYTES, blob.size) - first * BLOCK_BYTES };
      read.fill(1, first, end);
    }
  }

  async digestOf(slices: readonly BlobSlice[], compute: () => Promise<Uint8Array>): Promise<Uint8Array> {
    const key = slices.map(({ blob, offset, length }) => `${blob.id} ${offset} ${length}`).join();
    const known = this.digests.get(key);
    if (known && known.atMs >= this.freshSinceMs) return known.sha256;
    const sha256 = await compute();
    remember(this.digests, key, { sha256, atMs: this.clock.nowMs() });
    return sha256;
  }

  /** Damage seldom comes alone. */
  forget(): void {
    this.blocks.clear();
    this.digests.clear();
  }
}

function remember<Key, Value>(map: Map<Key, Value>, key: Key, value: Value): void {
  if (map.size >= MOST_REMEMBERED) map.clear();
  map.set(key, value);
}
