import { crc32 } from "node:zlib";

/** CRC-32 of the bytes, continuing from the checksum of what came before them. */
export function checksumOf(bytes: Uint8Array | string, previous = 0): number {
  // zlib answers 0 for a buffer with no memory behind it, whatever came before.
  return bytes.length === 0 ? previous : crc32(bytes, previous);
}
