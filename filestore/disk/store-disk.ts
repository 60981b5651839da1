import type { Database } from "better-sqlite3";
import type { CairnError } from "../../core/errors.js";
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
  /** What to tell the operator when the index fails. */
  readonly explainFailure: (error: unknown) => CairnError;
  close(): Promise<void>;
}
