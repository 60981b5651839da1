import { ReplacedError } from "../client/files/read.js";
import { CairnError, type ErrorCode, systemCode } from "../core/errors.js";

/** As Node names it, such as "ENOENT". */
export type Errno = `E${string}`;

/** An answer that a file system gives in the ordinary course of things. */
export class Refusal extends Error {
  constructor(readonly errno: Errno) {
    super(errno);
  }
}

const ERRNO_OF: Record<ErrorCode, Errno> = {
  not_found: "ENOENT",
  denied: "EACCES",
  no_space: "ENOSPC",
  condition_failed: "ESTALE",
  invalid: "EINVAL",
  unavailable: "EIO",
  corrupt: "EIO",
};

export function errnoOf(error: unknown): Errno {
  if (error instanceof Refusal) return error.errno;
  if (error instanceof ReplacedError) return "ESTALE";
  // The spool's disk.
  if (!(error instanceof CairnError)) return systemCode(error) === "ENOSPC" ? "ENOSPC" : "EIO";
  // Any other errno would say that nothing has changed.
  if (error.outcomeUnknown) return "EIO";
  return error.code === "no_space" && error.message.includes("does not fit in the quota")
    ? "EDQUOT"
    : ERRNO_OF[error.code];
}

export function existsAlready(error: unknown): never {
  throw errnoOf(error) === "ESTALE" ? new Refusal("EEXIST") : error;
}
