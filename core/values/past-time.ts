import { refuse } from "./text.js";
import { parseTime } from "./time.js";

const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;
/** A time that the cluster has printed must pass, even if its clock is somewhat ahead of this machine's. */
const CLOCK_SLACK_MS = 5 * MINUTE_MS;

/** In milliseconds since 1970. A duration counts back from now, and what has no zone is local. */
export function parsePastTime(text: string, nowMs: number): number {
  const epochMs = momentOf(text, nowMs);
  if (!(epochMs >= 0)) refuse("That is before 1970; write a later time.");
  if (epochMs > nowMs + CLOCK_SLACK_MS)
    refuse(`That is in the future, since it is now ${localText(nowMs)}; write an earlier time.`);
  return epochMs;
}

function momentOf(text: string, nowMs: number): number {
  if (/^\s*(\d\d?:\d\d(:\d\d)?|now|today|yesterday)\s*$/i.test(text))
    refuse(`Write the date too, as in ${localText(nowMs)}, or a duration ago such as 2h.`);
  const time = parseTime(text.replace(/(?<=[a-z])\s+ago\s*$/i, ""));
  if (time.kind === "duration") return nowMs - time.durationMs;
  if (time.kind === "instant") return time.epochMs;
  // No offset could bring these into range.
  if (time.utcMs < -DAY_MS || time.utcMs > nowMs + DAY_MS) return time.utcMs;
  // The zone's offsets on either side differ if the clocks were changed about then.
  const readings = [...new Set([-DAY_MS, DAY_MS].map((awayMs) => time.utcMs - offsetMsAt(time.utcMs + awayMs)))];
  const shown = readings.filter((epochMs) => epochMs + offsetMsAt(epochMs) === time.utcMs);
  // A day has one start, even if its midnight was skipped or repeated.
  if (shown.length === 1 || time.kind === "date") return shown[0] ?? Math.max(...readings);
  const both = readings.sort((a, b) => a - b).map(localText);
  const what = shown.length === 0 ? "skipped that time" : "showed that time twice";
  return refuse(`The clocks were changed, and ${what}; write ${both.join(" or ")}.`);
}

function offsetMsAt(epochMs: number): number {
  return -new Date(epochMs).getTimezoneOffset() * MINUTE_MS;
}

/** As the local clocks showed it, with their offset. */
function localText(epochMs: number): string {
  const offsetMs = offsetMsAt(epochMs);
  const offset = `${offsetMs < 0 ? "-" : "+"}${new Date(Math.abs(offsetMs)).toJSON().slice(11, 16)}`;
  return new Date(epochMs + offsetMs).toJSON().replace(/\.\d+Z$/, offset);
}
