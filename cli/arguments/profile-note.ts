// A profile is easily forgotten, so a failure to reach or enter a cluster names the one that was used.
import { CairnError } from "../../core/errors.js";

let note: { text: string; anyFailure: boolean } | undefined;

/** `anyFailure` is for a command that knows this cluster to be at fault. */
export function noteProfile(text: string, { anyFailure = false } = {}): void {
  note = { text, anyFailure };
}

export function withProfileNote(error: unknown): unknown {
  if (note === undefined || !(error instanceof CairnError)) return error;
  if (!note.anyFailure && error.code !== "unavailable" && error.code !== "denied") return error;
  return new CairnError(error.code, `${error.message.replace(/\.$/, "")} (${note.text}).`, { cause: error });
}
