import type { BigIntStats } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { ignore } from "../../core/async.js";

/** What survives an upload and a download, besides the bytes. */
export interface LocalAttributes {
  readonly modified: Date;
  readonly executable: boolean;
}

const OWNER_EXECUTES = 0o100;
/**
 * Added to a time so that rounding cannot make it earlier: utimes takes fractional seconds, and truncates them to
 * microseconds.
 */
const HALF_MICROSECOND_MS = 0.0005;

export function localAttributesOf({ mtimeMs, mode }: BigIntStats): LocalAttributes {
  return { modified: new Date(Number(mtimeMs)), executable: (Number(mode) & OWNER_EXECUTES) !== 0 };
}

/**
 * The mode with its executable bits set or cleared. When set, they go to the owner and to whoever may read the file.
 */
export function modeFor(mode: number, executable: boolean | undefined): number {
  if (executable === undefined || executable === ((mode & OWNER_EXECUTES) !== 0)) return mode & 0o777;
  return executable ? (mode & 0o777) | OWNER_EXECUTES | ((mode & 0o044) >> 2) : mode & 0o666;
}

export async function setModified(file: FileHandle, modified: Date): Promise<void> {
  // Node reads a negative number as "now", so a time before 1970 is passed as a Date.
  const time = modified.getTime() < 0 ? modified : (modified.getTime() + HALF_MICROSECOND_MS) / 1000;
  // Not every file system keeps times.
  await file.utimes(new Date(), time).catch(ignore);
}
