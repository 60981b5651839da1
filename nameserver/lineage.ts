import { BinaryReader, BinaryWriter } from "@bufbuild/protobuf/wire";
import type { Entry } from "../core/entry.js";

/** A client that is in doubt about a conditional write can learn its outcome until this many have followed it. */
const REMEMBERED_WRITES = 512;

/** The run of conditional writes that led to an entry. Each was based on the one before, so all took effect. */
export interface Lineage {
  /** The plain write that the run began from, or 0 if it began from nothing. A plain write is its own root. */
  readonly root: bigint;
  /** Newest first, and the entry's own among them unless it is plain. */
  readonly revisions: readonly bigint[];
  /** The oldest have been left out. */
  readonly cut: boolean;
}

export function lineageOf({ revision, lineage }: Entry): Lineage {
  if (!lineage) return { root: revision, revisions: [], cut: false };
  const reader = new BinaryReader(lineage);
  const revisions = [revision];
  try {
    const root = BigInt(reader.uint64());
    for (let older = revision; reader.pos < reader.len;) revisions.push((older -= BigInt(reader.uint64())));
    return { root, revisions, cut: revisions.length >= REMEMBERED_WRITES };
  } catch {
    // Stores do not look inside it, so it may be anything. Then it vouches for nothing.
    return { root: 0n, revisions: [revision], cut: true };
  }
}

/** As varints: the root, then the distance from each revision back to the one before. */
export function lineageAfter(base: Entry | undefined, revision: bigint): Uint8Array {
  const { root, revisions } = base ? lineageOf(base) : { root: 0n, revisions: [] };
  const writer = new BinaryWriter().uint64(root);
  let newer = revision;
  for (const older of revisions.slice(0, REMEMBERED_WRITES - 1)) {
    if (older <= 0n) break;
    writer.uint64(newer - older);
    newer = older;
  }
  return writer.finish();
}
