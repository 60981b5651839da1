import { checksumOf, joinChecksums } from "../../core/checksum.js";
import type { Stretch } from "../index/rows.js";
import { BLOCK_BYTES, checksumOfBlock } from "./blocks.js";
import type { BlobFiles } from "./files.js";
import { readStretch } from "./read-stretch.js";

/** The checksum of the stretch, after bytes that had `previous`. Only a block that it covers in part is read. */
export async function checksumOfStretch(files: BlobFiles, stretch: Stretch, previous: number): Promise<number> {
  const { blob } = stretch;
  const end = stretch.offset + stretch.length;
  let checksum = previous;
  for (let offset = stretch.offset; offset < end;) {
    const block = Math.floor(offset / BLOCK_BYTES);
    const blockEnd = Math.min((block + 1) * BLOCK_BYTES, blob.size);
    const length = Math.min(blockEnd, end) - offset;
    if (length === blockEnd - block * BLOCK_BYTES)
      checksum = joinChecksums(checksum, checksumOfBlock(blob.checksums, block), length);
    else for await (const piece of readStretch(files, { blob, offset, length })) checksum = checksumOf(piece, checksum);
    offset += length;
  }
  return checksum;
}
