import { checksumOf, joinChecksums } from "../../core/checksum.js";
import type { BlobSlice } from "../index/rows.js";
import { BLOCK_BYTES, checksumOfBlock } from "./blocks.js";
import type { BlobFiles } from "./files.js";
import { readSlice } from "./read-slice.js";

/** The checksum of the slice, after bytes that had `previous`. Only a block that it covers in part is read. */
export async function checksumOfSlice(files: BlobFiles, slice: BlobSlice, previous: number): Promise<number> {
  const { blob } = slice;
  const end = slice.offset + slice.length;
  let checksum = previous;
  for (let offset = slice.offset; offset < end;) {
    const block = Math.floor(offset / BLOCK_BYTES);
    const blockEnd = Math.min((block + 1) * BLOCK_BYTES, blob.size);
    const length = Math.min(blockEnd, end) - offset;
    if (length === blockEnd - block * BLOCK_BYTES)
      checksum = joinChecksums(checksum, checksumOfBlock(blob.checksums, block), length);
    else for await (const piece of readSlice(files, { blob, offset, length })) checksum = checksumOf(piece, checksum);
    offset += length;
  }
  return checksum;
}
