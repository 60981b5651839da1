import { crc32 } from "node:zlib";

/** CRC-32 of the bytes, continuing from the checksum of what came before them. */
export function checksumOf(bytes: Uint8Array | string, previous = 0): number {
  // zlib answers 0 for a buffer with no memory behind it, whatever came before.
  return bytes.length === 0 ? previous : crc32(bytes, previous);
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
