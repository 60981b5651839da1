// Assertions run in production too. One that fails is a bug in Cairn, so no input and no fault may be able to fail one.
import { CairnError, systemCode } from "./errors.js";
import type { Logger } from "./runtime.js";

/** `claim` says what must be true, as a clause. */
export type Assert = (holds: boolean, claim: string) => void;

const ASSERTION_CODE = "ERR_ASSERTION";

/** For code in which any error stops the server, such as a transaction of the index. */
export function assert(holds: boolean, claim: string): void {
  if (!holds) throw Object.assign(new Error(claim), { code: ASSERTION_CODE });
}

export function isAssertionFailure(error: unknown): error is Error {
  return error instanceof Error && systemCode(error) === ASSERTION_CODE;
}

/** Logs the failure, and returns the error for the server to stop with. */
export function reportAssertionFailure(log: Logger, failure: Error): CairnError {
  log.error({ claim: failure.message, stack: failure.stack }, "a safety assertion failed; stopping");
  return new CairnError(
    "unavailable",
    `The server has stopped to protect the data, because a bug in Cairn broke the rule that ${failure.message}.`,
    { cause: failure },
  );
}

/** For code whose callers catch errors and go on: `stop` is called before anything can catch this one. */
export function stoppingAssert(log: Logger, stop: (error: CairnError) => void): Assert {
  return (holds, claim) => {
    if (holds) return;
    const error = reportAssertionFailure(log, new Error(claim));
    stop(error);
    throw error;
  };
}
