import type { Database } from "better-sqlite3";
import type { CairnError } from "../../core/errors.js";
import type { Cause } from "../../disk/causes.js";
import type { BlobFiles } from "../blobs/files.js";
import type { CommitBatch } from "../index/writer.js";

/** Everything that a store keeps. `directory.ts` has the real one; the simulator brings its own. */
export interface StoreDisk {
  /** For reading only. */
  readonly database: Database;
  readonly commit: CommitBatch;
  readonly files: BlobFiles;
  /** What new content may take. */
  readonly availableBytes: () => number;
  /** Resolves to the error if the disk is taken away, or fails between commits. No commit succeeds after that. */
  readonly lost: Promise<unknown>;
  /** Rejects if it is plain, without writing anything, that a blob could not be written. */
  readonly glance: () => Promise<void>;
  /** Rejects unless a blob could be written, which it finds out by writing. */
  readonly probe: () => Promise<void>;
  /** What lies behind an error of the index. */
  readonly findCause: (error: unknown) => Promise<Cause>;
  /** What to tell the operator when the index fails for good. */
  readonly explainFailure: (error: unknown) => Promise<CairnError>;
  close(): Promise<void>;
}
