import { CairnError, quote } from "./errors.js";
import { validateKey } from "./hidden.js";
import { MAX_ATTRIBUTE_BYTES, MAX_LINEAGE_BYTES, MAX_VERSION } from "./limits.js";

export type Attributes = Readonly<Record<string, string>>;

export const NO_ATTRIBUTES: Attributes = Object.freeze({});

/** On the copy that makes a version live again: that version's revision, from which S3 derives an ETag. */
export const ORIGINAL_REVISION = "digest.revision";

/** A whole file or a tombstone. A store holds at most one for each path. */
export interface Entry {
  readonly path: string;
  /** The version that the entry was written with. It never changes. */
  readonly revision: bigint;
  /** Starts at `revision` and rises when collection bumps it. It is only ever compared with /minver. */
  readonly version: bigint;
  readonly tombstone: boolean;
  readonly size: number;
  /** CRC-32 of the whole content. */
  readonly checksum: number;
  readonly modifiedMs: number;
  /** Its moment: when the cluster took the write. The first release did not note that. */
  readonly takenMs?: number;
  readonly attributes: Attributes;
  /** Only for a conditional write: the revisions that it builds on, in a form that only the leader reads. */
  readonly lineage?: Uint8Array;
}

/** What names one write of one path. */
export type EntryId = Pick<Entry, "path" | "revision">;

export interface Precondition {
  readonly absent: boolean;
  /** 0 for any. */
  readonly revision: bigint;
}

/**
 * Rule 1 (revision): which of two entries for a path wins. Versions play no part, because a bump that arrives
 * late can give old content a higher version than new content has.
 */
export function isNewer(entry: Pick<Entry, "revision">, other: Pick<Entry, "revision">): boolean {
  return entry.revision > other.revision;
}

export function sameContent(entry: Entry, other: Entry): boolean {
  return entry.tombstone === other.tombstone && entry.size === other.size && entry.checksum === other.checksum;
}

export function tombstoneFor(
  { path, revision, takenMs, lineage }: EntryId & Pick<Entry, "takenMs" | "lineage">,
  modifiedMs: number,
): Entry {
  const [version, attributes] = [revision, NO_ATTRIBUTES];
  return { path, revision, version, tombstone: true, size: 0, checksum: 0, modifiedMs, takenMs, attributes, lineage };
}

export function maxVersion(a: bigint, b: bigint): bigint {
  return a > b ? a : b;
}

export function validateVersion(version: bigint): void {
  if (version < 1n || version > MAX_VERSION)
    throw new CairnError("invalid", `The version ${version} is out of range; use one from 1 to ${MAX_VERSION}.`);
}

/** The range of JavaScript's Date. */
const MAX_TIME_MS = 8.64e15;
/** A nameserver packs it into six bytes, which last until the year 10889. */
const MAX_MOMENT_MS = 2 ** 48 - 1;

/** It is rounded up, so that a time which was noted just before a write does not show that write. */
export function momentAt(wallMs: number): number {
  return Math.min(Math.max(Math.floor(wallMs) + 1, 1), MAX_MOMENT_MS);
}

export function validateEntry(entry: Entry): void {
  validateKey(entry.path);
  validateVersion(entry.revision);
  validateVersion(entry.version);
  validateAttributes(entry.attributes);
  const problem = problemWith(entry);
  if (problem) throw new CairnError("invalid", `The entry for ${quote(entry.path)} ${problem}.`);
}

function problemWith(entry: Entry): string | undefined {
  if (entry.version < entry.revision) return "has a version below its revision";
  if (!Number.isSafeInteger(entry.size) || entry.size < 0) return "has an impossible size";
  if (entry.lineage && entry.lineage.length > MAX_LINEAGE_BYTES) return "has too long a lineage";
  if (entry.tombstone && entry.size > 0) return "is a tombstone with content";
  if (!Number.isInteger(entry.modifiedMs) || Math.abs(entry.modifiedMs) > MAX_TIME_MS)
    return "has an impossible modification time";
  if ((entry.takenMs ?? 0) > MAX_MOMENT_MS) return "has an impossible moment";
  return undefined;
}

export function validateAttributes(attributes: Attributes): void {
  if (attributes === NO_ATTRIBUTES) return;
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "" || name === "__proto__" || !name.isWellFormed())
      throw new CairnError("invalid", `${quote(name)} cannot be the name of an attribute.`);
    if (typeof value !== "string" || !value.isWellFormed())
      throw new CairnError("invalid", `The attribute ${quote(name)} must be a string of valid Unicode.`);
  }
  const sizeBytes = attributeBytes(attributes);
  if (sizeBytes > MAX_ATTRIBUTE_BYTES)
    throw new CairnError("invalid", `The attributes take ${sizeBytes} bytes; keep them within ${MAX_ATTRIBUTE_BYTES}.`);
}

export function attributeBytes(attributes: Attributes): number {
  let sizeBytes = 0;
  for (const name in attributes) sizeBytes += Buffer.byteLength(name) + Buffer.byteLength(attributes[name] ?? "");
  return sizeBytes;
}

/** An upper bound on the entry's size in a message, for cutting lists into pages. */
export function encodedSizeBound(entry: Pick<Entry, "path"> & Partial<Entry>): number {
  const framingPerAttributeByte = 8;
  return (
    90 +
    3 * entry.path.length +
    (entry.lineage?.length ?? 0) +
    framingPerAttributeByte * attributeBytes(entry.attributes ?? NO_ATTRIBUTES)
  );
}
