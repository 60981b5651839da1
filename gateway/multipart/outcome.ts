// An upload ends once. Before a completion commits its object, it writes that revision into the upload's record, on the
// condition that the record is as it was read. An abort deletes the record on the same condition. Whoever finds a
// revision there asks the leader what became of it, and goes on only if it never took effect.
import type { EntryWrite } from "../../client/entry-calls.js";
import type { Call } from "../call.js";
import type { Checksum } from "../body/checksums.js";
import { type MultipartUpload, SETTINGS_PREFIX } from "./staging.js";

const COMPLETION = `${SETTINGS_PREFIX}completion`;

/** What the answer to a completion says of its object. */
export interface Completion {
  readonly revision: bigint;
  readonly size: number;
  readonly etag: string;
  readonly checksum: Checksum | undefined;
}

type Recorded = Omit<Completion, "revision"> & { readonly revision: string; readonly conditional: boolean };

/** Fails with `condition_failed` if another completion or an abort has come between. */
export function recording(
  { files }: Call,
  { record }: MultipartUpload,
  object: Omit<Recorded, "revision">,
): NonNullable<EntryWrite["beforeCommit"]> {
  let last = record;
  return async (revision) => {
    const attributes = {
      ...record.attributes,
      [COMPLETION]: JSON.stringify({ ...object, revision: String(revision) }),
    };
    const precondition = { absent: false, revision: last.revision };
    last = await files.write(record.path, "", {
      attributes: () => attributes,
      precondition,
      modifiedMs: record.modifiedMs,
    });
  };
}

/** Undefined if no completion of the upload, as it was read, has taken effect or ever will. */
export async function completionOf(
  { files }: Call,
  { path, record }: MultipartUpload,
): Promise<Completion | "unknown" | undefined> {
  const text = record.attributes[COMPLETION];
  if (text === undefined) return undefined;
  const { conditional, ...recorded } = JSON.parse(text) as Recorded;
  const revision = BigInt(recorded.revision);
  const tookEffect = await files.hasTakenEffect({ path, revision }, conditional);
  return tookEffect === undefined ? "unknown" : tookEffect ? { ...recorded, revision } : undefined;
}
