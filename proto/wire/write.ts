// The steps of which the writers in gen/codecs.ts are made.
import { KiB } from "../../core/limits.js";

export type Writer = (message: unknown) => void;

/** From this size on, copying a field of bytes costs more than sending it as a chunk of its own. */
const OWN_CHUNK_BYTES = 32 * KiB;
const SHORT_TEXT = 64;
const LONGEST_VARINT = 10;
const [KEY_TAG, VALUE_TAG] = [10, 18];
const SAFE = BigInt(Number.MAX_SAFE_INTEGER);

// A message is written from its end to its start, so that each length is known by the time that it is written.
let scratch = Buffer.allocUnsafeSlow(16 * KiB);
let position = 0;
let chunks: Uint8Array[] = [];
let chunkedBytes = 0;

export function writeMessage(writer: Writer, message: unknown): Uint8Array[] {
  position = scratch.length;
  // One that could not be written may have left some.
  chunks.length = chunkedBytes = 0;
  writer(message);
  closeChunk();
  const inOrder = chunks.reverse();
  chunks = [];
  return inOrder;
}

export function written(): number {
  return chunkedBytes + scratch.length - position;
}

/** Of all that has been written since `written` gave this. */
export function writeLength(end: number): void {
  writeVarint(written() - end);
}

export function writePairs(tag: number, map: Readonly<Record<string, string>>): void {
  for (const key of Object.keys(map).reverse()) {
    const end = written();
    writeText(map[key] ?? "");
    writeVarint(VALUE_TAG);
    writeText(key);
    writeVarint(KEY_TAG);
    writeLength(end);
    writeVarint(tag);
  }
}

export function writePacked<T>(tag: number, values: readonly T[], write: (value: T) => void): void {
  const end = written();
  for (let index = values.length - 1; index >= 0; index--) write(values[index] as T);
  writeLength(end);
  writeVarint(tag);
}

export function writeBool(value: boolean): void {
  writeVarint(value ? 1 : 0);
}

export function writeEnum(value: number): void {
  writeInt64(BigInt(value));
}

export function writeUint32(value: number): void {
  writeVarint(checked32(value));
}

export function writeFixed32(value: number): void {
  reserve(4);
  scratch.writeUInt32LE(checked32(value), position);
}

export function writeUint64(value: bigint): void {
  if (isPlain(value)) writeVarint(Number(value));
  else writeLong(value, BigInt.asUintN(64, value));
}

export function writeInt64(value: bigint): void {
  if (isPlain(value)) writeVarint(Number(value));
  else writeLong(value, BigInt.asIntN(64, value));
}

export function writeText(text: string): void {
  const { length } = text;
  if (length <= SHORT_TEXT) {
    // Calling into Node costs more than copying a few characters.
    reserve(length);
    let seen = 0;
    for (let index = 0; index < length; index++) seen |= scratch[position + index] = text.charCodeAt(index);
    if (seen < 0x80) return writeVarint(length);
    position += length;
  }
  const sizeBytes = Buffer.byteLength(text);
  reserve(sizeBytes);
  scratch.write(text, position, sizeBytes);
  writeVarint(sizeBytes);
}

/** The bytes may be in chunks, as those of a message within a message are. */
export function writeBytes(bytes: Uint8Array | Uint8Array[]): void {
  const end = written();
  if (!Array.isArray(bytes)) writeChunk(bytes);
  else for (let index = bytes.length - 1; index >= 0; index--) writeChunk(bytes[index] as Uint8Array);
  writeLength(end);
}

function writeChunk(bytes: Uint8Array): void {
  if (bytes.length < OWN_CHUNK_BYTES) {
    reserve(bytes.length);
    return scratch.set(bytes, position);
  }
  if (position < scratch.length) closeChunk();
  chunks.push(bytes);
  chunkedBytes += bytes.length;
}

function isPlain(value: bigint): boolean {
  return typeof value === "bigint" && value >= 0n && value <= SAFE;
}

/** `kept` is what the field would make of the value. */
function writeLong(value: bigint, kept: bigint): void {
  if (kept !== value) throw doesNotFit(value);
  const digits: number[] = [];
  for (let rest = BigInt.asUintN(64, value); rest > 0n; rest >>= 7n)
    digits.push(Number(rest & 0x7fn) | (rest > 0x7fn ? 0x80 : 0));
  reserve(digits.length);
  scratch.set(digits, position);
}

export function writeVarint(value: number): void {
  let length = 1;
  for (let limit = 0x80; value >= limit && length < LONGEST_VARINT; limit *= 0x80) length++;
  reserve(length);
  let [at, rest] = [position, value];
  for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) scratch[at++] = (rest & 0x7f) | 0x80;
  scratch[at] = rest;
}

function checked32(value: number): number {
  if (value >>> 0 !== value) throw doesNotFit(value);
  return value;
}

function doesNotFit(value: number | bigint): RangeError {
  return new RangeError(`${value} does not fit its field of the message.`);
}

function reserve(sizeBytes: number): void {
  if (sizeBytes > position) {
    const larger = Buffer.allocUnsafeSlow(2 * (scratch.length + sizeBytes));
    const growth = larger.length - scratch.length;
    scratch.copy(larger, position + growth, position);
    [scratch, position] = [larger, position + growth];
  }
  position -= sizeBytes;
}

function closeChunk(): void {
  const chunk = Buffer.allocUnsafe(scratch.length - position);
  scratch.copy(chunk, 0, position);
  chunks.push(chunk);
  chunkedBytes += chunk.length;
  position = scratch.length;
}
