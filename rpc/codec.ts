import { create, type DescMessage, fromBinary, type Message, toBinary } from "@bufbuild/protobuf";
import { CairnError, messageOf } from "../core/errors.js";
import type { Outgoing } from "./transport.js";

export function encode(schema: DescMessage, message: Outgoing): Buffer {
  const bytes = toBinary(schema, create(schema, message));
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Fields of bytes share the input's memory. */
export function decode(schema: DescMessage, bytes: Uint8Array): Message {
  try {
    return fromBinary(schema, bytes);
  } catch (error) {
    throw new CairnError("invalid", `The message is not a valid ${schema.name}: ${messageOf(error)}.`);
  }
}
