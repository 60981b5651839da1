import { createRequire } from "node:module";
import { crc32 } from "node:zlib";
import { KiB } from "./limits.js";

type Crc32 = (bytes: Uint8Array | string, previous: number) => number;

/** Below this, the call costs more than the sum, and a short command need not load the faster code. */
const LONG_BYTES = 8 * KiB;
let crc32OfLong: Crc32 | undefined;

/** CRC-32 of the bytes, continuing from the checksum of what came before them. */
export function checksumOf(bytes: Uint8Array | string, previous = 0): number {
  // zlib answers 0 for a buffer with no memory behind it, whatever came before.
  if (bytes.length === 0) return previous;
  return (bytes.length < LONG_BYTES ? crc32 : (crc32OfLong ??= fastestCrc32()))(bytes, previous);
}

/** Node's zlib does without the processor's instructions for this. The package has them, but not for every platform. */
function fastestCrc32(): Crc32 {
  try {
    return (createRequire(import.meta.url)("@node-rs/crc32") as { crc32: Crc32 }).crc32;
  } catch {
    return crc32;
  }
}

const POLYNOMIAL = 0xedb88320;
/** Polynomials are held with their bits reversed, so this is 1, and shifting it right multiplies by x. */
const ONE = 0x80000000;

/** The checksum of two runs of bytes end to end, from theirs. */
export function joinChecksums(first: number, second: number, secondLength: number): number {
  // Each byte that follows multiplies a checksum by x to the 8th, modulo the polynomial.
  let shifted = first;
  for (let bit = 0, left = secondLength; left > 0 && shifted !== 0; bit++, left = Math.floor(left / 2))
    if (left % 2 === 1) shifted = multiply(shifted, shiftFor(bit));
  return (shifted ^ second) >>> 0;
}

const shifts = [ONE >>> 8];

/** What 2 ** bit bytes multiply by. */
function shiftFor(bit: number): number {
  return (shifts[bit] ??= multiply(shiftFor(bit - 1), shiftFor(bit - 1)));
}

function multiply(a: number, b: number): number {
  let product = 0;
  for (let bit = ONE, term = b; bit !== 0; bit >>>= 1, term = (term >>> 1) ^ (term & 1 ? POLYNOMIAL : 0))
    if (a & bit) product ^= term;
  return product >>> 0;
}
