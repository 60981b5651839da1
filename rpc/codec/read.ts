import { isUtf8 } from "node:buffer";
import { type Field, type Fields, Kind, type Layout, Wire } from "./layout.js";

const NO_BYTES = Buffer.alloc(0);
const ZEROS: Record<Kind, unknown> = {
  [Kind.Bool]: false,
  [Kind.Enum]: 0,
  [Kind.Uint32]: 0,
  [Kind.Fixed32]: 0,
  [Kind.Uint64]: 0n,
  [Kind.Int64]: 0n,
  [Kind.String]: "",
  [Kind.Bytes]: NO_BYTES,
  [Kind.Message]: undefined,
};
/** A varint of up to this many bytes is exact as a number. */
const EXACT_VARINT = 7;
const LONGEST_VARINT = 10;

let input: Buffer = NO_BYTES;
let position = 0;

export function readMessage(layout: Layout, bytes: Uint8Array): Fields {
  input = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  position = 0;
  try {
    return readFields(layout, blank(layout), bytes.length);
  } finally {
    input = NO_BYTES;
  }
}

function blank({ typeName, fields }: Layout): Fields {
  const message: Fields = { $typeName: typeName };
  for (const { name, kind, shape, implicit, oneof } of fields) {
    if (oneof !== undefined) message[oneof] ??= { case: undefined };
    else if (implicit) message[name] = shape === "single" ? ZEROS[kind] : shape === "list" ? [] : {};
  }
  return message;
}

function readFields({ byNumber }: Layout, message: Fields, end: number): Fields {
  while (position < end) {
    const tag = readVarint();
    if (tag < 8 || tag > 0xffffffff) throw new Error("a field has an impossible number");
    const [field, wire] = [byNumber[tag >>> 3], (tag & 7) as Wire];
    if (!field) skip(wire);
    else if (wire === field.wire) readField(field, message);
    else if (wire === Wire.Delimited && field.shape === "list") readPacked(field, message[field.name] as unknown[]);
    else throw new Error(`the field ${field.name} has the wrong type`);
  }
  if (position > end) throw cutShort();
  return message;
}

function readField(field: Field, message: Fields): void {
  const { name, oneof } = field;
  if (field.shape === "list") (message[name] as unknown[]).push(readValue(field));
  else if (field.shape === "map") {
    const { key = "", value = "" } = readFields(field.layout as Layout, {}, readEnd());
    // Defined and not assigned, or "__proto__" would vanish before it could be refused.
    Object.defineProperty(message[name], key as string, {
      value,
      enumerable: true,
      writable: true,
      configurable: true,
    });
  } else if (oneof === undefined) message[name] = readValue(field, field.layout && message[name]);
  else {
    const earlier = message[oneof] as { case?: string; value?: unknown };
    message[oneof] = { case: name, value: readValue(field, earlier.case === name ? earlier.value : undefined) };
  }
}

function readPacked(field: Field, values: unknown[]): void {
  const end = readEnd();
  while (position < end) values.push(readValue(field));
  if (position > end) throw cutShort();
}

/** A message that comes twice is merged into the `earlier` one, as the format demands. */
function readValue(field: Field, earlier?: unknown): unknown {
  switch (field.kind) {
    case Kind.Bool:
      return readVarint() !== 0;
    case Kind.Enum:
      return Number(BigInt.asIntN(32, read64()));
    case Kind.Uint32:
      return read32();
    case Kind.Fixed32:
      return input.readUInt32LE(advance(4));
    case Kind.Uint64:
      return read64();
    case Kind.Int64:
      return BigInt.asIntN(64, read64());
    case Kind.String:
      return readText();
    case Kind.Bytes:
      return input.subarray(advance(readVarint()), position);
    case Kind.Message: {
      const layout = field.layout as Layout;
      return readFields(layout, (earlier as Fields | undefined) ?? blank(layout), readEnd());
    }
  }
}

function readText(): string {
  const start = advance(readVarint());
  const text = input.toString(undefined, start, position);
  if (text.includes("\ufffd") && !isUtf8(input.subarray(start, position))) throw new Error("a text is not UTF-8");
  return text;
}

function read32(): number {
  const start = position;
  const rough = readVarint();
  if (position - start <= EXACT_VARINT) return rough >>> 0;
  position = start;
  return Number(BigInt.asUintN(32, read64()));
}

function read64(): bigint {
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
function readEnd(): number {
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

function skip(wire: Wire): void {
  if (wire === Wire.Varint) readVarint();
  else if (wire === Wire.Delimited) advance(readVarint());
  else if (wire === Wire.Fixed32) advance(4);
  else if (wire === Wire.Fixed64) advance(8);
  else throw new Error("a field has an unknown type");
}

function cutShort(): Error {
  return new Error("it is cut short");
}
