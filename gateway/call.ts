import type { BucketCalls, BucketSettings, Version } from "../client/bucket-calls.js";
import type { EntryCalls } from "../client/entry-calls.js";
import type { Logger } from "../core/runtime.js";
import type { Authority } from "./auth/claim.js";
import type { S3Error } from "./errors.js";
import type { Reply } from "./http/reply.js";
import type { S3Request } from "./http/request.js";
import type { ObjectName } from "./names.js";

/** One request, of which nothing has been authenticated. */
export interface Exchange extends ObjectName {
  readonly request: S3Request;
  readonly incoming: AsyncIterable<Buffer>;
  readonly reply: Reply;
  /** Calls to the cluster that are cancelled if the S3 client disconnects. */
  readonly files: EntryCalls;
  /** Calls for cleaning up, which go on even if the S3 client disconnects. */
  readonly detached: EntryCalls;
  readonly buckets: BucketCalls;
  /** The bucket's, as they were when this was first called. */
  readonly settings: () => Promise<BucketSettings>;
  readonly forbidsPublic: boolean;
  readonly log: Logger;
  /** Adds to the audit log a path that the request names in its body. */
  readonly audit: (path: string, refusal?: S3Error) => void;
}

/** One authenticated request. Its key has the role that its route needs, for the object that it names. */
export interface Call extends Exchange {
  readonly signature: Authority;
  /** Only in an unsigned read, which must pass it the version before it shows anything of that. */
  readonly admit?: (version: Version) => void;
}

/** Cairn has no accounts, so every bucket and object reports this owner. */
export const OWNER = { ID: "cairn", DisplayName: "cairn" };
export const STORAGE_CLASS = "STANDARD";
