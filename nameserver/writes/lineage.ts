import { BinaryReader, BinaryWriter } from "@bufbuild/protobuf/wire";
import type { Entry } from "../../core/entry.js";

/** A client that is in doubt about a conditional write can learn its outcome until this many have followed it. */
const REMEMBERED_WRITES = 512;

/** The run of conditional writes that led to an entry. Each was based on the one before, so all took effect. */
export interface Lineage {
  /** The plain write that the run began from, or else the run's own first write. A plain write is its own start. */
  readonly start: bigint;
  /** The run began at a path with no entry. */
  readonly fromNothing: boolean;
  /** Newest first, and the entry's own among them unless it is plain. */
  readonly revisions: readonly bigint[];
  /** The oldest have been left out. */
  readonly cut: boolean;
}

export function lineageOf({ revision, lineage }: Entry): Lineage {
  if (!lineage) return { start: revision, fromNothing: false, revisions: [], cut: false };
  const reader = new BinaryReader(lineage);
  const revisions = [revision];
  try {
    const [start, fromNothing] = [BigInt(reader.uint64()), reader.bool()];
    for (let older = revision; reader.pos < reader.len;) revisions.push((older -= BigInt(reader.uint64())));
    return { start, fromNothing, revisions, cut: revisions.length >= REMEMBERED_WRITES };
  } catch {
    // Stores do not look inside it, so it may be anything. Then it vouches for no earlier write.
    return { start: 0n, fromNothing: true, revisions: [revision], cut: true };
  }
}

/** As varints: the start, whether it was from nothing, and the distance from each revision back to the one before. */
export function lineageAfter(base: Entry | undefined, revision: bigint): Uint8Array {
  const { start, fromNothing, revisions } = base
    ? lineageOf(base)
    : { start: revision, fromNothing: true, revisions: [] };
  const writer = new BinaryWriter().uint64(start).bool(fromNothing);
  let newer = revision;
  for (const older of revisions.slice(0, REMEMBERED_WRITES - 1)) {
    if (older <= 0n) break;
    writer.uint64(newer - older);
    newer = older;
  }
  return writer.finish();
}
