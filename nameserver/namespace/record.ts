import { type Entry, NO_ATTRIBUTES } from "../../core/entry.js";
import { MAX_ATTRIBUTE_BYTES, MAX_LINEAGE_BYTES, MAX_PATH_BYTES } from "../../core/limits.js";
import { Page } from "./page.js";

// An entry as bytes: these fields, then the path in UTF-8, the lineage, and the attributes as JSON if there are any.
const REVISION = 0;
const VERSION = 8;
const SIZE = 16;
const MODIFIED_MS = 24;
const CHECKSUM = 32;
const LINEAGE_BYTES = 36;
const PATH_BYTES = 38;
const PATH = 40;

/** Stands in for the size of a tombstone, which has none. */
const TOMBSTONE = -1;
/** JSON may spend six bytes on a byte of an attribute, and six more around each attribute. */
export const MAX_RECORD_BYTES = PATH + MAX_PATH_BYTES + MAX_LINEAGE_BYTES + 12 * MAX_ATTRIBUTE_BYTES;

const packed = new Page(MAX_RECORD_BYTES);

/** The entry must be valid. The next call overwrites the result. */
export function pack(entry: Entry): Uint8Array {
  const { bytes, view } = packed;
  const pathBytes = bytes.write(entry.path, PATH);
  const lineageBytes = entry.lineage?.length ?? 0;
  view.setBigUint64(REVISION, entry.revision, true);
  view.setBigUint64(VERSION, entry.version, true);
  view.setFloat64(SIZE, entry.tombstone ? TOMBSTONE : entry.size, true);
  view.setFloat64(MODIFIED_MS, entry.modifiedMs, true);
  view.setUint32(CHECKSUM, entry.checksum, true);
  view.setUint16(LINEAGE_BYTES, lineageBytes, true);
  view.setUint16(PATH_BYTES, pathBytes, true);
  if (entry.lineage) bytes.set(entry.lineage, PATH + pathBytes);
  let end = PATH + pathBytes + lineageBytes;
  if (hasAttributes(entry)) end += bytes.write(JSON.stringify(entry.attributes), end);
  return new Uint8Array(view.buffer, 0, end);
}

function hasAttributes({ attributes }: Entry): boolean {
  for (const _ in attributes) return true;
  return false;
}

/** Whoever has found the record has its path already. */
export function unpack({ bytes, view }: Page, start: number, end: number, path: string): Entry {
  const size = view.getFloat64(start + SIZE, true);
  const lineage = start + PATH + view.getUint16(start + PATH_BYTES, true);
  const attributes = lineage + view.getUint16(start + LINEAGE_BYTES, true);
  return {
    path,
    revision: view.getBigUint64(start + REVISION, true),
    version: view.getBigUint64(start + VERSION, true),
    tombstone: size === TOMBSTONE,
    size: Math.max(size, 0),
    checksum: view.getUint32(start + CHECKSUM, true),
    modifiedMs: view.getFloat64(start + MODIFIED_MS, true),
    attributes:
      attributes < end ? (JSON.parse(bytes.toString("utf8", attributes, end)) as Entry["attributes"]) : NO_ATTRIBUTES,
    lineage: lineage < attributes ? new Uint8Array(bytes.subarray(lineage, attributes)) : undefined,
  };
}

export function pathAt({ bytes, view }: Page, start: number): string {
  return bytes.toString("utf8", start + PATH, start + PATH + view.getUint16(start + PATH_BYTES, true));
}

export function revisionAt({ view }: Page, start: number): bigint {
  return view.getBigUint64(start + REVISION, true);
}

/** A path that is being searched for. */
export class Probe {
  /** Longer text is cut short, but stays longer than any path, and so keeps its place among them. */
  private readonly bytes = Buffer.alloc(MAX_PATH_BYTES + 4);
  private readonly view = new DataView(this.bytes.buffer);
  private sizeBytes = 0;

  set(path: string): void {
    this.sizeBytes = this.bytes.write(path);
  }

  /** Negative if this path sorts before the record's, and 0 if they are equal. */
  compare({ view }: Page, start: number): number {
    const pathBytes = view.getUint16(start + PATH_BYTES, true);
    const sharedBytes = Math.min(pathBytes, this.sizeBytes);
    const path = start + PATH;
    let at = 0;
    while (at + 4 <= sharedBytes && this.view.getInt32(at, true) === view.getInt32(path + at, true)) at += 4;
    for (; at < sharedBytes; at++) {
      const difference = this.view.getUint8(at) - view.getUint8(path + at);
      if (difference !== 0) return difference;
    }
    return this.sizeBytes - pathBytes;
  }
}
