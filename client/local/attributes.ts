import type { BigIntStats } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { ignore } from "../../core/async.js";

/** What survives an upload and a download, besides the bytes. */
export interface LocalAttributes {
  readonly modified: Date;
  readonly executable: boolean;
}

const OWNER_EXECUTES = 0o100;
/** The time is passed as a fraction of seconds and then cut to microseconds, which must not land just below it. */
const HALF_MICROSECOND_MS = 0.0005;

export function localAttributesOf({ mtimeMs, mode }: BigIntStats): LocalAttributes {
  return { modified: new Date(Number(mtimeMs)), executable: (Number(mode) & OWNER_EXECUTES) !== 0 };
}

/** Whoever may read an executable file may run it. */
export function modeFor(mode: number, executable: boolean | undefined): number {
  if (executable === undefined || executable === ((mode & OWNER_EXECUTES) !== 0)) return mode & 0o777;
  return executable ? (mode & 0o777) | OWNER_EXECUTES | ((mode & 0o044) >> 2) : mode & 0o666;
}

export async function setModified(file: FileHandle, modified: Date): Promise<void> {
  // Node takes a negative number for the present, but not a Date.
  const time = modified.getTime() < 0 ? modified : (modified.getTime() + HALF_MICROSECOND_MS) / 1000;
  // Not every file system keeps times.
  await file.utimes(new Date(), time).catch(ignore);
}
