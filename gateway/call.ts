import type { EntryCalls } from "../client/entry-calls.js";
import type { Logger } from "../core/runtime.js";
import type { Signature } from "./auth/signature.js";
import type { S3Error } from "./errors.js";
import type { Reply } from "./http/reply.js";
import type { S3Request } from "./http/request.js";
import type { ObjectName } from "./names.js";

/** One authenticated request. Its key has the role that its route needs, for the object that it names. */
export interface Call extends ObjectName {
  readonly request: S3Request;
  readonly signature: Signature;
  readonly incoming: AsyncIterable<Buffer>;
  readonly reply: Reply;
  /** Calls to the cluster that are cancelled if the S3 client disconnects. */
  readonly files: EntryCalls;
  /** Calls for cleaning up, which go on even if the S3 client disconnects. */
  readonly detached: EntryCalls;
  readonly log: Logger;
  /** Adds to the audit log a path that the request names in its body. */
  readonly audit: (path: string, refusal?: S3Error) => void;
}

/** Cairn has no accounts, so every bucket and object reports this owner. */
export const OWNER = { ID: "cairn", DisplayName: "cairn" };
export const STORAGE_CLASS = "STANDARD";
