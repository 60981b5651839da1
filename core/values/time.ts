import { refuse, trimmed } from "./text.js";
import { parseDuration } from "./duration.js";

/** A time as it was written. Its use decides which way a duration counts, and what a missing zone means. */
export type WrittenTime =
  | { readonly kind: "duration"; readonly durationMs: number }
  | { readonly kind: "instant"; readonly epochMs: number }
  /** With no zone. `utcMs` is the moment at which a clock in UTC shows it. */
  | { readonly kind: "date" | "date and time"; readonly utcMs: number };

const DATE = /^(\d{4}|[+-]\d{6})[-/.](\d\d?)[-/.](\d\d?)(?:(?:T|\s+)(.+))?$/i;
const TIME_OF_DAY = /^(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?\s*(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$/i;
const YEAR_LAST = /^(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)\b/;
const USAGE = "Write a date such as 2030-01-31, a time such as 2030-01-31T12:00:00Z, or a duration with its unit.";

export function parseTime(text: string): WrittenTime {
  const value = trimmed(text);
  const [, year, month = "", day = "", timeOfDay] = DATE.exec(value) ?? [];
  if (year === undefined) {
    refuseYearLast(value);
    if (!/^[\d.]/.test(value) || /^\d+$|[-/]|\s\d{4}$/.test(value)) refuse(USAGE);
    return { kind: "duration", durationMs: parseDuration(value) };
  }
  const dayMs = startOf(dateText(year, month, day)) ?? refuse("There is no such day; write it as YEAR-MONTH-DAY.");
  if (timeOfDay === undefined) return { kind: "date", utcMs: dayMs };
  const [, hour, minute = "", second = "0", fraction = "", zone] = TIME_OF_DAY.exec(timeOfDay) ?? [];
  if (hour === undefined || Number(hour) > 23 || Number(minute) > 59 || Number(second) > 59)
    refuse("Write the time of day from 00:00 to 23:59:59, followed by Z or an offset such as +02:00.");
  const seconds = (Number(hour) * 60 + Number(minute)) * 60 + Number(second);
  const utcMs = dayMs + seconds * 1000 + Number(fraction.padEnd(3, "0").slice(0, 3));
  return zone === undefined ? { kind: "date and time", utcMs } : { kind: "instant", epochMs: utcMs - offsetMsOf(zone) };
}

function dateText(year: string, month: string, day: string): string {
  return `${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}`;
}

function startOf(date: string): number | undefined {
  const start = new Date(`${date}T00:00:00Z`);
  // The round trip refuses dates that Date would roll over, such as the 30th of February.
  return start.toJSON()?.startsWith(date) ? start.getTime() : undefined;
}

function offsetMsOf(zone: string): number {
  const [, sign, hours = "0", minutes = "0"] = /^([+-])(\d\d):?(\d\d)?$/.exec(zone) ?? [];
  if (Number(hours) > 23 || Number(minutes) > 59) refuse("Write an offset from -23:59 to +23:59.");
  return (sign === "-" ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000;
}

/** Even 31/01/2030 is refused, or a script would work until the day of the month fell below 13. */
function refuseYearLast(value: string): void {
  const [, one = "", other = "", year] = YEAR_LAST.exec(value) ?? [];
  if (year === undefined) return;
  const readings = new Set([dateText(year, one, other), dateText(year, other, one)]);
  const dates = year.length === 4 ? [...readings].filter((date) => startOf(date) !== undefined) : [];
  refuse(
    `Countries order the day and the month differently; write the year first, as ${dates.join(" or ") || "in 2030-01-31"}.`,
  );
}
