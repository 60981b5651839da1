import { CairnError, type ErrorCode, messageOf } from "../../core/errors.js";
import { warn } from "./output.js";

export const EXIT_CODES: Record<ErrorCode, number> = {
  no_space: 1,
  corrupt: 1,
  invalid: 2,
  not_found: 3,
  unavailable: 4,
  condition_failed: 5,
  denied: 6,
};

/** Says what went wrong, and sets the exit code unless an earlier failure has. */
export function reportFailure(error: unknown): void {
  warn(messageOf(error));
  process.exitCode ||= error instanceof CairnError ? EXIT_CODES[error.code] : 1;
}
