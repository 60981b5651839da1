import { AMOUNT, refuse, refuseCommaInNumber, trimmed } from "./text.js";

const DAY_MS = 86_400_000;
/** The units that durations are shown in. */
const SHOWN_UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: DAY_MS };
const UNITS: readonly (readonly [names: RegExp, unitMs: number])[] = [
  [/^(ms|(msec|millisecond)s?)$/i, SHOWN_UNITS.ms],
  [/^(s|(sec|second)s?)$/i, SHOWN_UNITS.s],
  [/^(m|(min|minute)s?)$/i, SHOWN_UNITS.m],
  [/^(h|(hr|hour)s?)$/i, SHOWN_UNITS.h],
  [/^(d|days?)$/i, DAY_MS],
  [/^(w|(wk|week)s?)$/i, 7 * DAY_MS],
  [/^(y|(yr|year)s?)$/i, 365 * DAY_MS],
];
const PART = new RegExp(String.raw`(${AMOUNT})\s*([a-z]+)\s*`, "giy");
const USAGE = "Write a duration with its unit, such as 500ms, 15s, 1h30m or 7d.";

/** In milliseconds, rounded up. Only 0 needs no unit. */
export function parseDuration(text: string): number {
  const value = trimmed(text);
  if (value === "0") return 0;
  refuseCommaInNumber(value);
  if (/^\d+:\d\d$/.test(value))
    refuse("That could be hours and minutes, or minutes and seconds; write it as 1h30m or 1m30s.");
  const parts = [...value.matchAll(PART)];
  if (value === "" || parts.map(([part]) => part).join("") !== value) refuse(USAGE);
  let [totalMs, lastUnitMs] = [0, Infinity];
  for (const [, amount, unit = ""] of parts) {
    const unitMs = lengthOf(unit);
    // 1m30m is more likely a slip than 31 minutes.
    if (unitMs >= lastUnitMs) refuse("Write each unit once and the largest first, as in 1h30m.");
    totalMs += Number(amount) * unitMs;
    lastUnitMs = unitMs;
  }
  return Math.ceil(totalMs);
}

function lengthOf(unit: string): number {
  if (unit === "M") refuse("M could be minutes or months; write m for minutes, or a number of days such as 30d.");
  if (/^(mo|mon|mth|month)s?$/i.test(unit)) refuse("A month could be 28 to 31 days; write the days, such as 30d.");
  return UNITS.find(([names]) => names.test(unit))?.[1] ?? refuse(USAGE);
}

/** Formats a duration in the largest unit that divides it exactly. */
export function durationText(durationMs: number): string {
  const [unit, unitMs] = Object.entries(SHOWN_UNITS).findLast(([, ms]) => durationMs % ms === 0) ?? ["ms", 1];
  return `${durationMs / unitMs}${unit}`;
}
