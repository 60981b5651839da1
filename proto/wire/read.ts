// The steps of which the readers in gen/codecs.ts are made.
import { isUtf8 } from "node:buffer";

/** Reads fields up to this position. */
export type Reader = (end: number) => unknown;

export const NO_BYTES = Buffer.alloc(0);
const [VARINT, FIXED64, DELIMITED, FIXED32] = [0, 1, 2, 5];
const [KEY_TAG, VALUE_TAG] = [8 + DELIMITED, 16 + DELIMITED];
/** A varint of up to this many bytes is exact as a number. */
const EXACT_VARINT = 7;
const LONGEST_VARINT = 10;

let input: Buffer = NO_BYTES;
let position = 0;

export function readMessage(reader: Reader, bytes: Uint8Array): unknown {
  input = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  position = 0;
  try {
    return reader(bytes.length);
  } finally {
    input = NO_BYTES;
  }
}

/** Undefined at the end of the message. */
export function readTag(end: number): number | undefined {
  if (position > end) throw cutShort();
  if (position === end) return undefined;
  const tag = readVarint();
  if (tag < 8 || tag > 0xffffffff) throw new Error("a field has an impossible number");
  return tag;
}

export function skipUnknown(tag: number, knownNumbers: readonly number[]): void {
  const wire = tag & 7;
  if (knownNumbers.includes(tag >>> 3)) throw new Error(`field ${tag >>> 3} has the wrong type`);
  if (wire === VARINT) readVarint();
  else if (wire === DELIMITED) advance(readVarint());
  else if (wire === FIXED32) advance(4);
  else if (wire === FIXED64) advance(8);
  else throw new Error("a field has an unknown type");
}

export function readPair(map: Record<string, string>): void {
  let [key, value] = ["", ""];
  for (let end = readEnd(), tag; (tag = readTag(end)) !== undefined;)
    if (tag === KEY_TAG) key = readText();
    else if (tag === VALUE_TAG) value = readText();
    else skipUnknown(tag, [1, 2]);
  // Defined and not assigned, or "__proto__" would vanish before it could be refused.
  Object.defineProperty(map, key, { value, enumerable: true, writable: true, configurable: true });
}

export function readPacked<T>(values: T[], read: () => T): void {
  const end = readEnd();
  while (position < end) values.push(read());
  if (position > end) throw cutShort();
}

export function readBool(): boolean {
  return readVarint() !== 0;
}

export function readEnum(): number {
  return readUint32() | 0;
}

export function readFixed32(): number {
  return input.readUInt32LE(advance(4));
}

export function readInt64(): bigint {
  return BigInt.asIntN(64, readUint64());
}

export function readBytes(): Uint8Array {
  return input.subarray(advance(readVarint()), position);
}

export function readText(): string {
  const start = advance(readVarint());
  const text = input.toString(undefined, start, position);
  if (text.includes("\ufffd") && !isUtf8(input.subarray(start, position))) throw new Error("a text is not UTF-8");
  return text;
}

export function readUint32(): number {
  const start = position;
  const rough = readVarint();
  if (position - start <= EXACT_VARINT) return rough >>> 0;
  position = start;
  return Number(BigInt.asUintN(32, readUint64()));
}

export function readUint64(): bigint {
  const start = position;
  const rough = readVarint();
  if (position - start <= EXACT_VARINT) return BigInt(rough);
  let value = 0n;
  for (let at = position - 1; at >= start; at--) value = (value << 7n) | BigInt((input[at] as number) & 0x7f);
  return BigInt.asUintN(64, value);
}

function readVarint(): number {
  let value = 0;
  for (let count = 0, scale = 1; count < LONGEST_VARINT; count++, scale *= 0x80) {
    if (position >= input.length) throw cutShort();
    const byte = input[position++] as number;
    value += (byte & 0x7f) * scale;
    if (byte < 0x80) return value;
  }
  throw new Error("a number is too long");
}

/** Reads a length, and gives the position at which that many bytes end. */
export function readEnd(): number {
  const length = readVarint();
  if (length > input.length - position) throw cutShort();
  return position + length;
}

/** Skips `length` bytes, and returns the position before them. */
function advance(length: number): number {
  if (length > input.length - position) throw cutShort();
  position += length;
  return position - length;
}

function cutShort(): Error {
  return new Error("it is cut short");
}
