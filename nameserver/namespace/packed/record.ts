import { type Entry, NO_ATTRIBUTES } from "../../../core/entry.js";
import { MAX_ATTRIBUTE_BYTES, MAX_KEY_BYTES, MAX_LINEAGE_BYTES } from "../../../core/limits.js";
import { Page } from "./page.js";

// An entry as bytes: these fields, then the path in UTF-8, the lineage, and the attributes as JSON if there are any.
const REVISION = 0;
const VERSION = 8;
const SIZE = 16;
const MODIFIED_MS = 24;
const CHECKSUM = 32;
const LINEAGE_BYTES = 36;
const PATH_BYTES = 38;
const TAKEN_MS = 40;
const TAKEN_MS_BYTES = 6;
export const PATH = TAKEN_MS + TAKEN_MS_BYTES;

/** Stands in for the size of a tombstone, which has none. */
const TOMBSTONE = -1;
/** JSON may spend six bytes on a byte of an attribute, and six more around each attribute. */
export const MAX_RECORD_BYTES = PATH + MAX_KEY_BYTES + MAX_LINEAGE_BYTES + 12 * MAX_ATTRIBUTE_BYTES;

const SHORT_PATH = 128;

const packed = new Page(MAX_RECORD_BYTES);

/** The entry must be valid. The next call overwrites the result. */
export function pack(entry: Entry): Uint8Array {
  const { bytes, view } = packed;
  const pathBytes = writePath(bytes, PATH, entry.path);
  const lineageBytes = entry.lineage?.length ?? 0;
  view.setBigUint64(REVISION, entry.revision, true);
  view.setBigUint64(VERSION, entry.version, true);
  view.setFloat64(SIZE, entry.tombstone ? TOMBSTONE : entry.size, true);
  view.setFloat64(MODIFIED_MS, entry.modifiedMs, true);
  bytes.writeUIntLE(entry.takenMs ?? 0, TAKEN_MS, TAKEN_MS_BYTES);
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

/** It takes the path, which the caller already has, to spare decoding it. */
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
    takenMs: bytes.readUIntLE(start + TAKEN_MS, TAKEN_MS_BYTES) || undefined,
    attributes:
      attributes < end ? (JSON.parse(bytes.toString("utf8", attributes, end)) as Entry["attributes"]) : NO_ATTRIBUTES,
    lineage: lineage < attributes ? new Uint8Array(bytes.subarray(lineage, attributes)) : undefined,
  };
}

export function pathAt(page: Page, start: number): string {
  return page.bytes.toString("utf8", start + PATH, start + PATH + pathBytesAt(page, start));
}

export function pathBytesAt({ view }: Page, start: number): number {
  return view.getUint16(start + PATH_BYTES, true);
}

export function sizeAt({ view }: Page, start: number): number {
  return Math.max(view.getFloat64(start + SIZE, true), 0);
}

export function revisionAt({ view }: Page, start: number): bigint {
  return view.getBigUint64(start + REVISION, true);
}

/** The four bytes of the path that follow the page's prefix, padded with zeros. Paths sort as these do, ties aside. */
export function headAt(page: Page, start: number): number {
  const leftBytes = pathBytesAt(page, start) - page.prefixBytes;
  if (leftBytes <= 0) return 0;
  const head = page.view.getUint32(start + PATH + page.prefixBytes);
  return leftBytes >= 4 ? head : (head & ~(-1 >>> (8 * leftBytes))) >>> 0;
}

/** Returns how many bytes it wrote. For short ASCII a loop is several times as fast as a call into Node. */
export function writePath(bytes: Buffer, start: number, path: string): number {
  if (path.length > SHORT_PATH) return bytes.write(path, start);
  for (let at = 0; at < path.length; at++) {
    const unit = path.charCodeAt(at);
    if (unit > 0x7f) return bytes.write(path, start);
    bytes[start + at] = unit;
  }
  return path.length;
}
