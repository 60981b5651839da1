import { checksumOf, joinChecksums } from "../../core/checksum.js";
import { KiB, MiB } from "../../core/limits.js";

/** Each block of a blob has its own checksum, so that a range is verified without reading the rest. */
export const BLOCK_BYTES = 64 * KiB;
/** Up to this size, content lives in the index and shares its flush. */
export const INLINE_BYTES = BLOCK_BYTES;
/** Larger files span several blobs, which bounds both unflushed data and the checksums that one read loads. */
export const MAX_BLOB_BYTES = 64 * MiB;

const CHECKSUM_BYTES = 4;

export class BlockChecksums {
  private readonly sums: number[] = [];
  private total = 0;

  get size(): number {
    return this.total;
  }

  add(bytes: Uint8Array): void {
    for (let offset = 0; offset < bytes.length;) {
      const block = Math.floor(this.total / BLOCK_BYTES);
      const part = bytes.subarray(offset, offset + BLOCK_BYTES - (this.total % BLOCK_BYTES));
      this.sums[block] = checksumOf(part, this.sums[block]);
      this.total += part.length;
      offset += part.length;
    }
  }

  /** The checksum of these bytes after those that had `previous`. It spares a second pass over them. */
  joinedTo(previous: number): number {
    const lengthOf = (block: number): number => Math.min(BLOCK_BYTES, this.total - block * BLOCK_BYTES);
    return this.sums.reduce((joined, sum, block) => joinChecksums(joined, sum, lengthOf(block)), previous);
  }

  toBytes(): Uint8Array {
    const bytes = Buffer.allocUnsafe(this.sums.length * CHECKSUM_BYTES);
    for (const [block, sum] of this.sums.entries()) bytes.writeUInt32LE(sum, block * CHECKSUM_BYTES);
    return bytes;
  }
}

export function checksumOfBlock(checksums: Uint8Array, block: number): number {
  return new DataView(checksums.buffer, checksums.byteOffset, checksums.length).getUint32(block * CHECKSUM_BYTES, true);
}

/** How many leading bytes lie in sound blocks. `bytes` are whole blocks, from `offset` in the blob. */
export function soundLength(checksums: Uint8Array, offset: number, bytes: Uint8Array): number {
  const sums = new DataView(checksums.buffer, checksums.byteOffset, checksums.length);
  for (let start = 0; start < bytes.length; start += BLOCK_BYTES) {
    const position = ((offset + start) / BLOCK_BYTES) * CHECKSUM_BYTES;
    if (position + CHECKSUM_BYTES > sums.byteLength) return start;
    if (checksumOf(bytes.subarray(start, start + BLOCK_BYTES)) !== sums.getUint32(position, true)) return start;
  }
  return bytes.length;
}
