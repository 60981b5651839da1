import { type Precondition, validateVersion } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { attributesOf } from "./file-info.js";
import type { Condition, FileAttributes } from "./types.js";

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
  if (ifRevision === undefined) return 0n;
  if (typeof ifRevision !== "bigint" && !Number.isSafeInteger(ifRevision))
    throw new CairnError("invalid", "ifRevision must be a revision, as a bigint or a whole number.");
  validateVersion(BigInt(ifRevision));
  return BigInt(ifRevision);
}

export function preconditionOf(options: Condition): Precondition | undefined {
  const [absent, revision] = [Boolean(options.ifAbsent), revisionOf(options)];
  if (absent && revision !== 0n)
    throw new CairnError("invalid", "A file cannot be both absent and at a revision; give one condition.");
  return absent || revision !== 0n ? { absent, revision } : undefined;
}
