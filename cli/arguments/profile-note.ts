// A profile is easily forgotten, so a failure to reach or enter a cluster names the one that was used.
import { CairnError, hasCode } from "../../core/errors.js";

let note: string | undefined;

export function noteProfile(text: string): void {
  note = text;
}

export function withProfileNote(error: unknown): unknown {
  if (note === undefined || !(hasCode(error, "unavailable") || hasCode(error, "denied"))) return error;
  return new CairnError(error.code, `${error.message.replace(/\.$/, "")} (${note}).`, { cause: error });
}
