import { randomBytes } from "node:crypto";
import { openSync, readSync } from "node:fs";
import { open, rm } from "node:fs/promises";
import { join } from "node:path";
import { ignore } from "../core/async.js";
import { CairnError, escapeControls, isDiskFull, messageOf, systemCode } from "../core/errors.js";
import { KiB, MiB } from "../core/limits.js";

export const PROBE_FILE = "probe";
/** More than a store's ballast, so that giving that up does not pass for having room. */
const PROBE_MIB = 6;

/** Why a disk cannot be used. */
export interface Cause {
  /** A clause, for an operator. */
  readonly text: string;
  /** It is only a lack of room, which deleting cures. */
  readonly full: boolean;
}

/** The disk would not do something, and nothing that the store holds has changed. */
export class DiskRefusal extends CairnError {}

const TEXTS: Record<string, string> = {
  ENOSPC: "the disk is full",
  SQLITE_FULL: "the disk is full",
  EDQUOT: "the disk quota is exceeded",
  EROFS: "the file system is read-only",
  EACCES: "permission is denied",
  EPERM: "the operation is not permitted",
  EIO: "the disk reports an I/O error",
  EFBIG: "the limit on the size of a file is reached",
  ENFILE: "the machine has reached its limit on open files, fs.file-max",
  SQLITE_BUSY: "another program has locked the index",
};

/** Undefined unless the error itself says what is wrong with the machine. */
export function knownCause(error: unknown): Cause | undefined {
  const code = systemCode(error) ?? "";
  const text = code === "EMFILE" ? `the process has reached its limit ${describeFileLimit()}` : TEXTS[code];
  return text === undefined ? undefined : { text: `${text} (${code})`, full: isDiskFull(error) };
}

export function causeOf(error: unknown): Cause {
  const code = systemCode(error);
  const text = escapeControls(messageOf(error)).replace(/\.$/, "");
  return knownCause(error) ?? { text: code?.startsWith("SQLITE_") ? `${text} (${code})` : text, full: false };
}

export function lacksDescriptors(error: unknown): boolean {
  return ["EMFILE", "ENFILE"].includes(systemCode(error) ?? "");
}

/** Writes a file and removes it. SQLite hides the system's error, and this meets the same one. */
export async function probeWrite(directory: string): Promise<void> {
  const path = join(directory, PROBE_FILE);
  const file = await open(path, "w");
  try {
    // Random, because a file system that compresses would give zeros no space.
    const noise = randomBytes(MiB);
    for (let count = 0; count < PROBE_MIB; count++) await file.writeFile(noise);
    await file.datasync();
  } finally {
    await file.close().catch(ignore);
    await rm(path, { force: true }).catch(ignore);
  }
}

let limitsFile: number | undefined;

/** Call it early: by the time that the limit matters, there is no descriptor left to read it with. */
export function openLimits(): void {
  try {
    limitsFile ??= openSync("/proc/self/limits", "r");
  } catch {
    // Only Linux has it, and the message then goes without the number.
  }
}

function describeFileLimit(): string {
  const buffer = Buffer.alloc(4 * KiB);
  const text =
    limitsFile === undefined ? "" : buffer.toString("latin1", 0, readSync(limitsFile, buffer, { position: 0 }));
  const limit = /^Max open files +(\d+)/m.exec(text)?.[1];
  return `${limit === undefined ? "on" : `of ${limit}`} open files, ulimit -n`;
}
