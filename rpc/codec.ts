import type { DescMessage, Message } from "@bufbuild/protobuf";
import { CairnError, messageOf } from "../core/errors.js";
import { CODECS } from "../proto/gen/codecs.js";
import { type Reader, readMessage } from "../proto/wire/read.js";
import { writeMessage, type Writer } from "../proto/wire/write.js";
import type { Outgoing } from "./transport.js";

// protobuf-es gives the descriptors and the types. Its own toBinary and fromBinary reflect on every field and make a
// buffer for each, which cost more than all else in a small call. The tests hold these to the same bytes and objects.

export function encode(schema: DescMessage, message: Outgoing): Buffer {
  const chunks = encodeInChunks(schema, message);
  return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
}

/** Large fields of bytes are not copied, but are chunks of their own. */
export function encodeInChunks(schema: DescMessage, message: Outgoing): Uint8Array[] {
  return writeMessage(codecOf(schema).write, message);
}

export function lengthOf(chunks: readonly Uint8Array[]): number {
  let length = 0;
  for (const chunk of chunks) length += chunk.length;
  return length;
}

/** For a field of bytes in an outgoing message, which may also be given as chunks. */
export function asBytesField(chunks: readonly Uint8Array[]): Uint8Array {
  return chunks as unknown as Uint8Array;
}

/** Fields of bytes share the input's memory. Unknown fields are passed over. */
export function decode(schema: DescMessage, bytes: Uint8Array): Message {
  try {
    return readMessage(codecOf(schema).read, bytes) as Message;
  } catch (error) {
    throw new CairnError("invalid", `The message is not a valid ${schema.name}: ${messageOf(error)}.`);
  }
}

function codecOf({ typeName }: DescMessage): { read: Reader; write: Writer } {
  const codec = CODECS.get(typeName);
  if (!codec) throw new Error(`No codec has been generated for ${typeName}.`);
  return codec;
}
