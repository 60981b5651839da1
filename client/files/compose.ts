import { mapConcurrently } from "../../core/async.js";
import { joinChecksums } from "../../core/checksum.js";
import type { Entry, EntryId } from "../../core/entry.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import type { SourceRange } from "../../transfer/commit.js";
import type { Operation } from "../connection/operation.js";
import { smallSender } from "../writing/senders.js";
import { type Draft, type FileWrite, type Sources, writeFile } from "../writing/write-file.js";
import { locateSource } from "./copy.js";
import { asSource } from "./sources.js";

const LOOKUPS_AT_ONCE = 32;

/** A range of one revision of a file, and the CRC-32 of that range. */
export interface Slice extends EntryId {
  readonly offset: number;
  readonly length: number;
  readonly checksum: number;
  /** The revision may be in history. */
  readonly past?: boolean;
}

export function wholeOf({ path, revision, size, checksum, past }: Entry & Pick<Slice, "past">): Slice {
  return { path, revision, offset: 0, length: size, checksum, past };
}

export interface ComposedWrite extends Pick<FileWrite, "path" | "precondition" | "beside" | "beforeCommit"> {
  /** The stores must have room for these, and not just for the write's own slices. */
  readonly roomFor?: readonly Slice[];
}

/** Makes a file of slices end to end, on the stores. It fails with `condition_failed` if one has been replaced. */
export function composeFile(
  operation: Operation,
  { roomFor, ...write }: ComposedWrite,
  slices: readonly Slice[],
  fields: Pick<Draft, "attributes" | "modifiedMs">,
): Promise<Entry> {
  const size = slices.reduce((total, { length }) => total + length, 0);
  const checksum = slices.reduce((joined, slice) => joinChecksums(joined, slice.checksum, slice.length), 0);
  const locateAll = (wanted: readonly Slice[]): Promise<SourceRange[]> =>
    mapConcurrently(wanted, LOOKUPS_AT_ONCE, (slice) => rangeOf(operation, slice));
  let parts: SourceRange[] = [];
  let sources: Sources = {};
  return writeFile(operation, {
    ...write,
    sender: smallSender(operation, new Uint8Array()),
    async beforeGrant() {
      parts = await locateAll(slices);
      sources = sourcesOf(roomFor ? await locateAll(roomFor) : parts);
    },
    sources: () => sources,
    draft: (sent) => ({ size, checksum, ...fields, composition: { parts, sent } }),
  });
}

export function sourcesOf(ranges: readonly SourceRange[]): Sources {
  const held = new Map<string, number>();
  for (const { replicas, length } of ranges)
    for (const address of replicas) held.set(address, (held.get(address) ?? 0) + length);
  return {
    size: BigInt(ranges.reduce((total, { length }) => total + length, 0)),
    holders: [...held].map(([address, size]) => ({ address, size: BigInt(size) })),
  };
}

async function rangeOf(operation: Operation, { path, revision, offset, length, past }: Slice): Promise<SourceRange> {
  const located = await locateSource(operation, path, past ? { case: "revision", value: revision } : undefined).catch(
    (error: unknown) => {
      if (!hasCode(error, "not_found")) throw error;
    },
  );
  if (located?.entry.revision !== revision)
    throw new CairnError("condition_failed", `${quote(path)} is no longer at revision ${revision}.`);
  return { source: asSource(located.entry), offset, length, replicas: located.replicas };
}
