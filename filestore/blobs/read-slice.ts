import { systemCode } from "../../core/errors.js";
import { PIECE_BYTES } from "../../core/limits.js";
import type { BlobSlice } from "../index/rows.js";
import { BLOCK_BYTES, soundLength } from "./blocks.js";
import type { BlobFileReader, BlobFiles } from "./files.js";

/** Errors that mean that the bytes are gone. Others, such as too many open files, pass. */
const DAMAGE_CODES = new Set(["ENOENT", "ENOTDIR", "EISDIR", "EIO", "EBADMSG", "EUCLEAN"]);

export class Damage extends Error {}

export function isDamage(error: unknown): boolean {
  return error instanceof Damage || DAMAGE_CODES.has(systemCode(error) ?? "");
}

/** Reads and verifies the blocks that the slice touches, and gives everything up to the first bad one. */
export async function* readSlice(
  files: BlobFiles,
  { blob, offset: start, length }: BlobSlice,
): AsyncGenerator<Uint8Array> {
  const end = start + length;
  const file = blob.bytes ? inMemory(blob.bytes) : await files.open(blob.id);
  try {
    const blocksEnd = Math.min(Math.ceil(end / BLOCK_BYTES) * BLOCK_BYTES, blob.size);
    for (let offset = start - (start % BLOCK_BYTES); offset < end; offset += PIECE_BYTES) {
      const expected = Math.min(PIECE_BYTES, blocksEnd - offset);
      const bytes = await file.read(offset, expected);
      const sound = soundLength(blob.checksums, offset, bytes);
      const wanted = bytes.subarray(Math.max(start - offset, 0), Math.min(end - offset, sound));
      if (wanted.length > 0) yield wanted;
      if (sound < expected) throw new Damage(`blob ${blob.id} is bad at byte ${offset + sound}`);
    }
  } finally {
    await file.close();
  }
}

function inMemory(bytes: Uint8Array): BlobFileReader {
  return {
    read: (offset, length) => Promise.resolve(bytes.subarray(offset, offset + length)),
    close: () => Promise.resolve(),
  };
}
