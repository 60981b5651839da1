import { mapConcurrently } from "../../core/async.js";
import { joinChecksums } from "../../core/checksum.js";
import { type Entry, type EntryId, NO_ATTRIBUTES } from "../../core/entry.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import type { SourceRange } from "../../transfer/commit.js";
import type { Operation } from "../connection/operation.js";
import { smallSender } from "../writing/senders.js";
import { type Draft, type FileWrite, writeFile } from "../writing/write-file.js";
import { locateSource } from "./copy.js";

const LOOKUPS_AT_ONCE = 32;
/** The slowest that a store is expected to fetch a source that it does not hold. */
const FETCHED_BYTES_PER_MS = (20 * MiB) / 1000;

/** A range of one revision of a file, and the CRC-32 of that range. */
export interface Slice extends EntryId {
  readonly offset: number;
  readonly length: number;
  readonly checksum: number;
}

export function wholeOf({ path, revision, size, checksum }: Entry): Slice {
  return { path, revision, offset: 0, length: size, checksum };
}

/** Makes a file of slices end to end, on the stores. It fails with `condition_failed` if one has been replaced. */
export function composeFile(
  operation: Operation,
  write: Pick<FileWrite, "path" | "precondition" | "beside">,
  slices: readonly Slice[],
  fields: Pick<Draft, "attributes" | "modifiedMs">,
): Promise<Entry> {
  const size = slices.reduce((total, { length }) => total + length, 0);
  const checksum = slices.reduce((joined, slice) => joinChecksums(joined, slice.checksum, slice.length), 0);
  let parts: SourceRange[] = [];
  return writeFile(operation, {
    ...write,
    sender: smallSender(operation, new Uint8Array()),
    async beforeGrant() {
      parts = await mapConcurrently(slices, LOOKUPS_AT_ONCE, (slice) => rangeOf(operation, slice));
    },
    draft(sent, { chain }) {
      const fetched = parts.filter(({ replicas }) => chain.some((store) => !replicas.includes(store)));
      operation.allowFor(fetched.reduce((total, { length }) => total + length, 0) / FETCHED_BYTES_PER_MS);
      return { size, checksum, ...fields, composition: { parts, sent } };
    },
  });
}

async function rangeOf(operation: Operation, { path, revision, offset, length }: Slice): Promise<SourceRange> {
  const located = await locateSource(operation, path).catch((error: unknown) => {
    if (!hasCode(error, "not_found")) throw error;
  });
  if (located?.entry.revision !== revision)
    throw new CairnError("condition_failed", `${quote(path)} is no longer at revision ${revision}.`);
  // Attributes and lineage are left out: the stores do not need them, and a thousand sources must fit in one message.
  const source = { ...located.entry, attributes: NO_ATTRIBUTES, lineage: undefined };
  return { source, offset, length, replicas: located.replicas };
}
