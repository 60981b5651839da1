import { getSystemErrorMap } from "node:util";
import { CairnError, isDiskFull, messageOf, quote, systemCode } from "../../core/errors.js";

const USER_ERRORS = new Set([
  "ENOENT",
  "ENOTDIR",
  "EISDIR",
  "EEXIST",
  "ENAMETOOLONG",
  "ELOOP",
  "EACCES",
  "EPERM",
  "EROFS",
]);

/** Puts an error of the operating system into one sentence. Any other error is returned as it is. */
export function localFailure(verb: string, local: string, error: unknown, kind = "file"): unknown {
  if (!(error instanceof Error && "errno" in error)) return error;
  const cause = getSystemErrorMap().get(error.errno as number)?.[1] ?? messageOf(error);
  const message = `Cannot ${verb} the local ${kind} ${quote(local)}: ${cause}.`;
  if (isDiskFull(error)) return new CairnError("no_space", message, { cause: error });
  return USER_ERRORS.has(systemCode(error) ?? "")
    ? new CairnError("invalid", message, { cause: error })
    : new Error(message, { cause: error });
}

/** For a promise's `catch`. */
export function failedTo(verb: string, local: string, kind?: string): (error: unknown) => never {
  return (error) => {
    throw localFailure(verb, local, error, kind);
  };
}

export function linkInTheWay(local: string): CairnError {
  return new CairnError("invalid", `${quote(local)} is a symbolic link, which a download does not follow; remove it.`);
}
