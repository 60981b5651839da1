import { Metadata, status, type StatusObject } from "@grpc/grpc-js";
import { asCairnError, CairnError, type ErrorCode, UnknownMethod } from "../core/errors.js";
import { failureFromWire, failureToWire } from "../proto/convert.js";
import { type Failure, FailureSchema } from "../proto/gen/cairn/v1/common_pb.js";
import { decode, encode } from "./codec.js";
import { broken } from "./failures.js";

const FAILURE_TRAILER = "cairn-failure-bin";
/** Trailers that outgrow a peer's limit on headers break the whole connection. */
const MAX_MESSAGE_CHARACTERS = 1000;

const STATUS_OF: Record<ErrorCode, status> = {
  not_found: status.NOT_FOUND,
  unavailable: status.UNAVAILABLE,
  condition_failed: status.FAILED_PRECONDITION,
  invalid: status.INVALID_ARGUMENT,
  denied: status.PERMISSION_DENIED,
  no_space: status.RESOURCE_EXHAUSTED,
  corrupt: status.DATA_LOSS,
};

export function toStatus(thrown: unknown): StatusObject {
  const error = asCairnError(thrown);
  const message = shorten(error.message, MAX_MESSAGE_CHARACTERS);
  const metadata = new Metadata();
  metadata.set(FAILURE_TRAILER, encode(FailureSchema, { ...failureToWire(error), message }));
  return { code: STATUS_OF[error.code], details: shorten(message, MAX_MESSAGE_CHARACTERS / 4), metadata };
}

/** Cuts from the middle, where a long path would be, and keeps the remedy at the end. */
function shorten(text: string, length: number): string {
  return text.length <= length ? text : `${text.slice(0, length / 2)}…${text.slice(-length / 2)}`.toWellFormed();
}

export function fromStatus(address: string, failed: StatusObject): CairnError {
  const [trailer] = failed.metadata.get(FAILURE_TRAILER);
  if (trailer instanceof Buffer) return failureFromWire(decode(FailureSchema, trailer) as Failure);
  if (failed.code === status.UNIMPLEMENTED) return wrongServer(address);
  return broken(address, failed);
}

function wrongServer(address: string): CairnError {
  return new UnknownMethod("unavailable", `The server at ${address} is of another kind; check the address.`, {
    reason: "declined",
  });
}
