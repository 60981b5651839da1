import { checksumOf } from "../../core/checksum.js";
import { type Attributes, type Entry, NO_ATTRIBUTES } from "../../core/entry.js";

/** A range of a blob. A file's content is its extents, end to end. */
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
export interface BlobSlice {
  readonly blob: BlobRecord;
  readonly offset: number;
  readonly length: number;
}

/** The columns that a row's digest covers, in the table's order. It covers `takenMs` too, unless that is null. */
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

export type EntryRow = [...Columns, digest: bigint, damaged: bigint, takenMs: bigint | null];

/** A row of the view `held`, as `HELD_ROW` gives it. */
export type HeldRow = string;

/**
 * One string costs half as much to fetch as fourteen values, and its tail is the very text that the digest covers.
 * No column can hold a NUL, and one that is null is left out.
 */
export const HELD_ROW = `concat_ws(char(0), digest, damaged, version,
  report, path, revision, own_version, tombstone, size, checksum, modified_ms, attributes, extents, lineage, taken_ms)`;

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
  const takenMs = entry.takenMs ? BigInt(entry.takenMs) : null;
  return [...columns, digestOf(takenMs ? [...columns, takenMs] : columns), BigInt(damaged), takenMs];
}

export function fromRow(row: HeldRow): Held {
  const columns = new ColumnReader(row);
  const digest = columns.number();
  const damaged = columns.number() !== 0;
  const version = columns.bigint();
  // SQLite does not notice a flipped bit, and one in a revision or an extent would serve the wrong bytes.
  if (digest !== checksumOf(columns.rest())) throw damagedIndex(`entry ${columns.text()} does not match its digest`);
  const report = columns.number();
  const path = columns.text();
  const revision = columns.bigint();
  columns.skip(); // own_version
  const tombstone = columns.number() === 1;
  const size = columns.number();
  const checksum = columns.number();
  const modifiedMs = columns.number();
  const attributes = columns.text();
  const extents = JSON.parse(columns.text()) as Extent[];
  const lineage = columns.text();
  const takenMs = columns.number() || undefined;
  const entry = {
    path,
    revision,
    version,
    tombstone,
    size,
    checksum,
    modifiedMs,
    takenMs,
    attributes: attributes === "{}" ? NO_ATTRIBUTES : (JSON.parse(attributes) as Attributes),
    lineage: lineage === "" ? undefined : Buffer.from(lineage, "base64"),
  };
  return { report, entry, damaged, extents };
}

const ZERO = "0".charCodeAt(0);

/** Takes a row's columns in turn, which is several times quicker than `split`. */
class ColumnReader {
  private position = 0;

  constructor(private readonly row: HeldRow) {}

  text(): string {
    const start = this.position;
    this.skip();
    return this.row.slice(start, this.position - 1);
  }

  number(): number {
    if (this.row[this.position] === "-") return Number(this.text());
    let value = 0;
    for (let code; (code = this.row.charCodeAt(this.position++)) > 0;) value = 10 * value + (code - ZERO);
    return value;
  }

  /** Parsing text is the slow way to a bigint. */
  bigint(): bigint {
    const start = this.position;
    const value = this.number();
    return BigInt(Number.isSafeInteger(value) ? value : this.row.slice(start, this.position - 1));
  }

  skip(): void {
    this.position = this.row.indexOf("\0", this.position) + 1 || this.row.length + 1;
  }

  rest(): string {
    return this.row.slice(this.position);
  }
}

export function digestOf(columns: readonly (string | number | bigint | null)[]): bigint {
  return BigInt(checksumOf(columns.join("\0")));
}

export function damagedIndex(detail: string): Error {
  return Object.assign(new Error(detail), { code: "SQLITE_CORRUPT" });
}
