import { checksumOf } from "../../core/checksum.js";
import { type Attributes, type Entry, NO_ATTRIBUTES } from "../../core/entry.js";

/** A stretch of a blob. A file's content is its extents, end to end. */
export type Extent = readonly [blobId: number, offset: number, length: number];

/** An entry as a store holds it. */
export interface Held {
  /** Rises with each entry written, and is never reused. */
  readonly report: number;
  readonly entry: Entry;
  readonly damaged: boolean;
  /** Empty for a damaged copy whose bytes never arrived. */
  readonly extents: readonly Extent[];
}

export interface BlobRecord {
  readonly id: number;
  readonly size: number;
  /** A little-endian CRC-32 for each block. */
  readonly checksums: Uint8Array;
  /** Null when the bytes are in a file. */
  readonly bytes: Uint8Array | null;
}

/** An extent, with its blob's record at hand. */
export interface Stretch {
  readonly blob: BlobRecord;
  readonly offset: number;
  readonly length: number;
}

/** The columns that a row's digest covers, in the table's order. */
type Columns = [
  report: bigint,
  path: string,
  revision: bigint,
  ownVersion: bigint,
  tombstone: bigint,
  size: bigint,
  checksum: bigint,
  modifiedMs: bigint,
  attributes: string,
  extents: string,
  lineage: string,
];

export type EntryRow = [...Columns, digest: bigint, damaged: bigint];
export type HeldRow = [...EntryRow, version: bigint];

export function toRow({ report, entry, damaged, extents }: Held): EntryRow {
  const columns: Columns = [
    BigInt(report),
    entry.path,
    entry.revision,
    entry.version,
    BigInt(entry.tombstone),
    BigInt(entry.size),
    BigInt(entry.checksum),
    BigInt(entry.modifiedMs),
    JSON.stringify(entry.attributes),
    JSON.stringify(extents),
    entry.lineage ? Buffer.from(entry.lineage).toString("base64") : "",
  ];
  return [...columns, digestOf(columns), BigInt(damaged)];
}

export function fromRow(row: HeldRow): Held {
  const [
    report,
    path,
    revision,
    ,
    tombstone,
    size,
    checksum,
    modifiedMs,
    attributes,
    extents,
    lineage,
    digest,
    damaged,
    version,
  ] = row;
  // SQLite does not notice a flipped bit, and one in a revision or an extent would serve the wrong bytes.
  if (digest !== digestOf(row.slice(0, 11))) throw damagedIndex(`entry ${report} does not match its digest`);
  return {
    report: Number(report),
    entry: {
      path,
      revision,
      version,
      tombstone: tombstone === 1n,
      size: Number(size),
      checksum: Number(checksum),
      modifiedMs: Number(modifiedMs),
      attributes: attributes === "{}" ? NO_ATTRIBUTES : (JSON.parse(attributes) as Attributes),
      lineage: lineage === "" ? undefined : Buffer.from(lineage, "base64"),
    },
    damaged: damaged !== 0n,
    extents: JSON.parse(extents) as Extent[],
  };
}

export function digestOf(columns: readonly (string | number | bigint | null)[]): bigint {
  return BigInt(checksumOf(columns.join("\0")));
}

export function damagedIndex(detail: string): Error {
  return Object.assign(new Error(detail), { code: "SQLITE_CORRUPT" });
}
