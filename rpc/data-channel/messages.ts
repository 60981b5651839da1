import type { DescMessage, DescMethod, Message } from "@bufbuild/protobuf";
import { adopt } from "../../core/buffers.js";
import { Batch } from "../../proto/gen/cairn/v1/batch_pb.js";
import { FileStore } from "../../proto/gen/cairn/v1/filestore_pb.js";
import { decode } from "../codec.js";

/** Whether a method's messages can hold a file's content. */
export function carriesPieces(method: DescMethod): boolean {
  return method === Batch.method.exchange || method === FileStore.method.upload || method === FileStore.method.read;
}

/**
 * Decodes a frame. A frame with a piece is freed when the piece is released. Other frames are left to the garbage
 * collector, since several fields may share one.
 */
export function messageIn(payload: Buffer, method: DescMethod, schema: DescMessage): Message {
  return decode(schema, carriesPieces(method) ? adopt(payload) : payload);
}
