import { type Precondition, validateVersion } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { attributesOf } from "./file-info.js";
import type { Condition, FileAttributes, PastOptions } from "./types.js";

export function validateCount(name: string, value: number | undefined): void {
  if (value !== undefined && !(Number.isSafeInteger(value) && value >= 0))
    throw new CairnError("invalid", `The ${name} must be a whole number of bytes, 0 or more.`);
}

/** Lets a write refuse bad attributes before it sends any bytes. */
export function validateFileAttributes(options: FileAttributes): void {
  const { modified } = options;
  if (modified !== undefined && !(modified instanceof Date && !Number.isNaN(modified.getTime())))
    throw new CairnError("invalid", "The modification time must be a valid Date.");
  attributesOf(options);
}

/** 0 if there is no condition on the revision. */
export function revisionOf({ ifRevision }: Condition): bigint {
  return ifRevision === undefined ? 0n : checkedRevision("ifRevision", ifRevision);
}

function checkedRevision(name: string, revision: bigint | number): bigint {
  if (typeof revision !== "bigint" && !Number.isSafeInteger(revision))
    throw new CairnError("invalid", `${name} must be a revision, as a bigint or a whole number.`);
  validateVersion(BigInt(revision));
  return BigInt(revision);
}

/** A revision in history, as the leader is asked for it. */
export type Past = { readonly case: "revision" | "atMs"; readonly value: bigint };

/** Undefined for the live file. */
export function pastOf({ at, revision }: PastOptions): Past | undefined {
  if (at !== undefined && revision !== undefined)
    throw new CairnError("invalid", "Give either a time or a revision, not both.");
  if (revision !== undefined) return { case: "revision", value: checkedRevision("revision", revision) };
  if (at === undefined) return undefined;
  if (!(at instanceof Date) || Number.isNaN(at.getTime())) throw new CairnError("invalid", "at must be a valid Date.");
  return { case: "atMs", value: BigInt(at.getTime()) };
}

export function preconditionOf(options: Condition): Precondition | undefined {
  const [absent, revision] = [Boolean(options.ifAbsent), revisionOf(options)];
  if (absent && revision !== 0n)
    throw new CairnError("invalid", "A file cannot be both absent and at a revision; give one condition.");
  return absent || revision !== 0n ? { absent, revision } : undefined;
}
