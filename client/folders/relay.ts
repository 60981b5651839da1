// Streams one file from one cluster into another.
import { release } from "../../core/buffers.js";
import type { Entry } from "../../core/entry.js";
import { CairnError, quote } from "../../core/errors.js";
import type { Content } from "../../transfer/commit.js";
import { Operation } from "../connection/operation.js";
import { writeData } from "../files/create.js";
import { type Located, openRead, ReplacedError } from "../files/read.js";
import { infoOf } from "../types/file-info.js";
import { preconditionOf } from "../types/options.js";
import type { AppendOptions, FileInfo } from "../types/types.js";
import type { Draft } from "../writing/write-file.js";
import type { Job } from "./job.js";
import type { Side } from "./side.js";
import { inCluster, SideError } from "./side-error.js";

const TRIES = 3;

interface Ends {
  readonly job: Job;
  readonly source: Side;
  readonly target: Side;
}

type RelayOptions = Pick<AppendOptions, "ifAbsent" | "sizeHint" | "onProgress">;

/** The copy has the bytes and the attributes of one revision. If that is replaced meanwhile, it starts again. */
export async function relay(ends: Ends, from: string, path: string, options: RelayOptions): Promise<FileInfo> {
  for (let tries = 0; tries < TRIES; tries++) {
    try {
      return infoOf(await relayRevision(ends, from, path, options), false);
    } catch (error) {
      if (!(error instanceof SideError && error.cause instanceof ReplacedError)) throw error;
    }
  }
  // Not `unavailable`, which would end the sync for the sake of one busy file.
  const message = `${quote(from)} kept changing while it was read, so it was not copied; try again when it is at rest.`;
  throw inCluster(ends.source.role, new CairnError("invalid", message));
}

function relayRevision(
  { job, source, target }: Ends,
  from: string,
  path: string,
  options: RelayOptions,
): Promise<Entry> {
  let original: Entry | undefined;

  function check({ entry, stale }: Located): void {
    // An outdated revision could replace the only copy of a newer one.
    if (stale)
      throw new CairnError(
        "unavailable",
        `${quote(from)} may have a newer revision on stores that are away; bring them back.`,
      );
    if (original && original.revision !== entry.revision) throw new ReplacedError(from);
  }

  /** Called again if the upload has to start over. */
  async function* chunks(): AsyncGenerator<Uint8Array> {
    const operation = new Operation(source.context, job.signal);
    try {
      const { located, pieces, close } = await openRead(operation, from, (found) => (check(found), {}));
      original = located.entry;
      try {
        for await (const piece of pieces) {
          yield piece;
          // The write copies each chunk before it asks for the next.
          release(piece);
        }
      } finally {
        await close();
      }
    } catch (error) {
      throw job.signal.aborted ? error : inCluster(source.role, error);
    } finally {
      operation.end();
    }
  }

  function draft(sent: Content): Draft {
    if (!original) throw new Error("A file must be read before its copy is committed.");
    return { ...sent, attributes: original.attributes, modifiedMs: original.modifiedMs };
  }

  const write = { path, precondition: preconditionOf(options), draft };
  return target.run(job.signal, (operation) => writeData(operation, job.throttle.paceData(chunks), options, write));
}
