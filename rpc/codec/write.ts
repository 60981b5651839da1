import { KiB } from "../../core/limits.js";
import { type Field, type Fields, Kind, type Layout, Wire } from "./layout.js";

/** From this size on, copying a field of bytes costs more than sending it as a chunk of its own. */
const OWN_CHUNK_BYTES = 32 * KiB;
const SHORT_TEXT = 64;
const LONGEST_VARINT = 10;
const SAFE = BigInt(Number.MAX_SAFE_INTEGER);

// A message is written from its end to its start, so that each length is known by the time that it is written.
let scratch = Buffer.allocUnsafeSlow(16 * KiB);
let position = 0;
let chunks: Uint8Array[] = [];
let chunkedBytes = 0;

export function writeMessage(layout: Layout, message: Fields): Uint8Array[] {
  position = scratch.length;
  // One that could not be written may have left some.
  chunks.length = chunkedBytes = 0;
  writeFields(layout, message);
  closeChunk();
  const inOrder = chunks.reverse();
  chunks = [];
  return inOrder;
}

function writeFields({ fields }: Layout, message: Fields): void {
  for (let index = fields.length - 1; index >= 0; index--) {
    const field = fields[index] as Field;
    const value = field.oneof === undefined ? message[field.name] : chosen(message[field.oneof], field);
    if (value === undefined || value === null) continue;
    if (field.shape === "list") writeList(field, value as unknown[]);
    else if (field.shape === "map") writeMap(field, value as Fields);
    else if (!field.implicit || (field.kind === Kind.Bytes ? (value as Uint8Array).length > 0 : value)) {
      writeValue(field, value);
      writeVarint(8 * field.number + field.wire);
    }
  }
}

function chosen(oneof: unknown, field: Field): unknown {
  const choice = oneof as { case?: string; value?: unknown } | undefined;
  return choice?.case === field.name ? choice.value : undefined;
}

function writeList(field: Field, values: readonly unknown[]): void {
  const packed = field.wire !== Wire.Delimited;
  const before = written();
  for (let index = values.length - 1; index >= 0; index--) {
    writeValue(field, values[index]);
    if (!packed) writeVarint(8 * field.number + Wire.Delimited);
  }
  if (!packed || values.length === 0) return;
  writeVarint(written() - before);
  writeVarint(8 * field.number + Wire.Delimited);
}

function writeMap(field: Field, map: Fields): void {
  for (const key of Object.keys(map).reverse()) {
    writeNested(field.layout as Layout, { key, value: map[key] });
    writeVarint(8 * field.number + Wire.Delimited);
  }
}

function writeValue(field: Field, value: unknown): void {
  switch (field.kind) {
    case Kind.Bool:
      return writeVarint(value ? 1 : 0);
    case Kind.Enum:
      return write64(BigInt(value as number));
    case Kind.Uint32:
      return writeVarint(checked32(field, value as number));
    case Kind.Fixed32:
      reserve(4);
      return void scratch.writeUInt32LE(checked32(field, value as number), position);
    case Kind.Uint64:
    case Kind.Int64:
      return write64(checked64(field, value as bigint));
    case Kind.String:
      return writeText(value as string);
    case Kind.Bytes:
      return writeBytes(value as Uint8Array | Uint8Array[]);
    case Kind.Message:
      return writeNested(field.layout as Layout, value as Fields);
  }
}

function writeNested(layout: Layout, message: Fields): void {
  const before = written();
  writeFields(layout, message);
  writeVarint(written() - before);
}

function writeText(text: string): void {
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
function writeBytes(bytes: Uint8Array | Uint8Array[]): void {
  const before = written();
  if (!Array.isArray(bytes)) writeChunk(bytes);
  else for (let index = bytes.length - 1; index >= 0; index--) writeChunk(bytes[index] as Uint8Array);
  writeVarint(written() - before);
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

function write64(value: bigint): void {
  if (value >= 0n && value <= SAFE) return writeVarint(Number(value));
  const digits: number[] = [];
  for (let rest = BigInt.asUintN(64, value); rest > 0n; rest >>= 7n)
    digits.push(Number(rest & 0x7fn) | (rest > 0x7fn ? 0x80 : 0));
  reserve(digits.length);
  scratch.set(digits, position);
}

function writeVarint(value: number): void {
  let length = 1;
  for (let limit = 0x80; value >= limit && length < LONGEST_VARINT; limit *= 0x80) length++;
  reserve(length);
  let [at, rest] = [position, value];
  for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) scratch[at++] = (rest & 0x7f) | 0x80;
  scratch[at] = rest;
}

function checked32(field: Field, value: number): number {
  if (value >>> 0 !== value) throw new RangeError(`${value} does not fit the field ${field.name}.`);
  return value;
}

function checked64(field: Field, value: bigint): bigint {
  const kept = field.kind === Kind.Int64 ? BigInt.asIntN(64, value) : BigInt.asUintN(64, value);
  if (kept !== value) throw new RangeError(`${value} does not fit the field ${field.name}.`);
  return value;
}

function written(): number {
  return chunkedBytes + scratch.length - position;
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
