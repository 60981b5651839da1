import type { DescMessage, Message } from "@bufbuild/protobuf";
import { CairnError, messageOf } from "../core/errors.js";
import { layoutOf } from "./codec/layout.js";
import { readMessage } from "./codec/read.js";
import { writeMessage } from "./codec/write.js";
import type { Outgoing } from "./transport.js";

// protobuf-es gives the descriptors and the types. Its own toBinary and fromBinary reflect on every field and make a
// buffer for each, which cost more than all else in a small call. The tests hold these to the same bytes and objects.

export function encode(schema: DescMessage, message: Outgoing): Buffer {
  const chunks = encodeInChunks(schema, message);
  return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
}

/** Large fields of bytes are not copied, but are chunks of their own. */
export function encodeInChunks(schema: DescMessage, message: Outgoing): Uint8Array[] {
  return writeMessage(layoutOf(schema), message);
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
    return readMessage(layoutOf(schema), bytes) as Message;
  } catch (error) {
    throw new CairnError("invalid", `The message is not a valid ${schema.name}: ${messageOf(error)}.`);
  }
}
