// The entries that history, settings, buckets and the list of credentials are made of. Their keys do not begin with "/", so no path can be taken for one.
import type { Entry, EntryId } from "./entry.js";
import { quote } from "./errors.js";
import { validatePath } from "./path.js";
import { STAGING } from "./staging.js";

export const HISTORY = "~";
export const SETTINGS = "=";
export const CREDENTIALS = "!";
export const NOTES = "^";
export const DOCUMENTS = "%";
export const CLOCK_KEY = "@clock";

/** It sorts before every other character, so history entries lie in the order of their paths, and then of their revisions. */
const END_OF_PATH = "\x01";
const ESCAPED_END = "\x01\x7f";
const REVISION_DIGITS = 16;

/** A delete is kept as an empty entry, since a tombstone would be collected. */
const DELETE_MARK = Object.freeze({ "history.deleted": "" });

/** The mark of a delete at this revision stands for what was purged from under a live file, from its moment on. */
export const PURGED_REVISION = 0n;

export function isHidden(key: string): boolean {
  return key[0] !== "/";
}

export function settingsKey(folder: string): string {
  return SETTINGS + folder;
}

/** The keys of a path's history entries lie between these two, and no other key does. */
export function historyRange(path: string): [after: string, before: string] {
  const after = HISTORY + path.replaceAll(END_OF_PATH, ESCAPED_END) + END_OF_PATH;
  return [after, `${after}g`];
}

export function historyKey({ path, revision }: EntryId): string {
  return historyRange(path)[0] + revision.toString(16).padStart(REVISION_DIGITS, "0");
}

export function noteKey(write: EntryId): string {
  return NOTES + historyKey(write).slice(1);
}

/** The write that a note is about. */
export function writeNotedAt(key: string): EntryId {
  return writeKeptAt(HISTORY + key.slice(1)) as EntryId;
}

export function documentKey(folder: string, name: string): string {
  return DOCUMENTS + folder + name;
}

/** The history entry that a store commits with a write. */
export function historyIdOf(write: EntryId): EntryId {
  return { path: historyKey(write), revision: write.revision };
}

/** The write that a history entry keeps. Undefined for any other key. */
export function writeKeptAt(key: string): EntryId | undefined {
  if (key[0] !== HISTORY) return undefined;
  return { path: fileOf(key), revision: BigInt(`0x${key.slice(-REVISION_DIGITS)}`) };
}

/** The path whose history entry this is, or else the key itself. */
export function fileOf(key: string): string {
  return key[0] === HISTORY ? key.slice(1, -REVISION_DIGITS - 1).replaceAll(ESCAPED_END, END_OF_PATH) : key;
}

/** The file or the folder that an entry is about, for those who are shown paths. */
export function pathBehind(key: string): string {
  if (key[0] === NOTES) return writeNotedAt(key).path;
  if (key[0] === DOCUMENTS) return key.slice(1, key.lastIndexOf("/") + 1);
  return key === CLOCK_KEY || key[0] === CREDENTIALS ? "/" : key[0] === SETTINGS ? key.slice(1) : fileOf(key);
}

/** Takes a path, or the key of a hidden entry. */
export function validateKey(key: string): void {
  if (key === CLOCK_KEY || /^!\w{1,64}$/.test(key)) return;
  if (key[0] === SETTINGS || key[0] === DOCUMENTS) return validatePath(key.slice(1));
  if (key[0] === NOTES) return validateKey(HISTORY + key.slice(1));
  const isHistory = key[0] === HISTORY && /^[0-9a-f]{16}$/.test(key.slice(-REVISION_DIGITS));
  validatePath(isHistory && historyKey(writeKeptAt(key) as EntryId) === key ? fileOf(key) : key);
}

/** For a sentence. */
export function describeKey(key: string): string {
  if (key[0] === SETTINGS) return `the settings of ${quote(key.slice(1))}`;
  if (key[0] === CREDENTIALS) return "the record of a token or a key";
  if (key[0] === DOCUMENTS) return `the configuration of the bucket ${quote(pathBehind(key))}`;
  if (key[0] === NOTES) return `the note on ${describeKey(HISTORY + key.slice(1)).replace("the kept ", "")}`;
  const kept = writeKeptAt(key);
  if (kept?.revision === PURGED_REVISION) return `the mark of the purge of ${quote(kept.path)}`;
  if (kept) return `the kept revision ${kept.revision} of ${quote(kept.path)}`;
  return key === CLOCK_KEY ? "history's clock" : quote(key);
}

/** The history entry of a file or a tombstone. */
export function toHistoryEntry(write: Entry): Entry {
  const attributes = write.tombstone ? DELETE_MARK : write.attributes;
  return { ...write, path: historyKey(write), tombstone: false, attributes, lineage: undefined };
}

/** The file or the tombstone that a history entry keeps. */
export function fromHistoryEntry(entry: Entry): Entry {
  const tombstone = entry.size === 0 && "history.deleted" in entry.attributes;
  return { ...entry, ...writeKeptAt(entry.path), tombstone };
}

/** Tombstones and the hidden entries that have no bytes fit even on a full store. */
export function needsRoom({ path, tombstone, size }: Pick<Entry, "path" | "tombstone" | "size">): boolean {
  return !tombstone && (size > 0 || !isHidden(path));
}

/** The folders whose settings apply to a path, nearest first. What lies in the staging area is not a file yet. */
export function* foldersOver(path: string): Generator<string> {
  if (isHidden(path) || path.startsWith(STAGING)) return;
  for (let end = path.lastIndexOf("/"); end > 0; end = path.lastIndexOf("/", end - 1)) yield path.slice(0, end + 1);
  yield "/";
}

/** What the nearest of a path's folders has in the map. */
export function nearestIn<T>(byFolder: ReadonlyMap<string, T>, path: string): T | undefined {
  if (byFolder.size > 0) for (const folder of foldersOver(path)) if (byFolder.has(folder)) return byFolder.get(folder);
  return undefined;
}
