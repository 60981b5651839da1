import { refuse } from "./text.js";
import { parseTime } from "./time.js";

export interface Expiry {
  readonly expiresMs: number;
  /** It was written as a duration, so the same text gives a later moment each time that it is read. */
  readonly relative: boolean;
}

/** A date means its start in UTC, so that machines in different zones agree. */
export function parseExpiry(text: string, nowMs: number): Expiry {
  const time = parseTime(text);
  if (time.kind === "date and time")
    refuse("A time with no zone could be local or UTC; end it with Z for UTC, or with an offset such as +02:00.");
  const expiresMs =
    time.kind === "duration" ? nowMs + time.durationMs : time.kind === "instant" ? time.epochMs : time.utcMs;
  if (Number.isNaN(new Date(expiresMs).getTime())) refuse("That is too far off; leave the expiry out to have none.");
  return { expiresMs, relative: time.kind === "duration" };
}
