import type { DescMessage, DescMethod, Message } from "@bufbuild/protobuf";
import { adopt } from "../../core/buffers.js";
import { FileStore } from "../../proto/gen/cairn/v1/filestore_pb.js";
import { decode } from "../codec.js";

/** Each of their messages has at most one piece of a file. */
export function carriesPieces(method: DescMethod): boolean {
  return method === FileStore.method.upload || method === FileStore.method.read;
}

/** Whoever gets a piece may release it, and so free its frame. Other frames are shared by all that is in them. */
export function messageIn(payload: Buffer, method: DescMethod, schema: DescMessage): Message {
  return decode(schema, carriesPieces(method) ? adopt(payload) : payload);
}
