import type { Clock } from "../../core/runtime.js";
import type { BlobSlice } from "../index/rows.js";

const MOST_REMEMBERED = 20_000;
/** For how long a read stands for the same bytes in other revisions, outside a scrub. */
const FRESH_MS = 60_000;

/**
 * What has lately been read and found sound. A thousand revisions of a file can share nearly all of their bytes, which
 * would otherwise be read a thousand times.
 */
export class RecentReads {
  /** By blob. */
  private readonly ranges = new Map<number, { start: number; end: number; atMs: number }>();
  private readonly digests = new Map<string, { sha256: Uint8Array; atMs: number }>();

  constructor(private readonly clock: Clock) {}

  get freshSinceMs(): number {
    return this.clock.nowMs() - FRESH_MS;
  }

  /** The end of the slice that has not been read since then. */
  unread(slice: BlobSlice, sinceMs: number): BlobSlice {
    const known = this.ranges.get(slice.blob.id);
    if (!known || known.atMs < sinceMs || slice.offset < known.start || slice.offset >= known.end) return slice;
    return { ...slice, offset: known.end, length: Math.max(0, slice.offset + slice.length - known.end) };
  }

  noteRead({ blob, offset, length }: BlobSlice): void {
    const known = this.ranges.get(blob.id);
    const range = known?.end === offset ? known : { start: offset, atMs: this.clock.nowMs() };
    remember(this.ranges, blob.id, { ...range, end: offset + length });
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
    this.ranges.clear();
    this.digests.clear();
  }
}

function remember<Key, Value>(map: Map<Key, Value>, key: Key, value: Value): void {
  if (map.size >= MOST_REMEMBERED) map.clear();
  map.set(key, value);
}
