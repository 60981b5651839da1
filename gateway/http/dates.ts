const LATEST_MS = Date.UTC(9999, 11, 31);

/** In whole seconds, as S3 has it, and within the years that clients can read. A native write may set any time. */
export function dateOf(timeMs: number): Date {
  return new Date(Math.floor(Math.min(Math.max(timeMs, 0), LATEST_MS) / 1000) * 1000);
}

/** Undefined unless it is a date in one of HTTP's forms or in ISO's. */
export function parseDate(text: string | undefined): number | undefined {
  if (text === undefined || !/\d\d:\d\d:\d\d/.test(text)) return undefined;
  // The form of C's asctime names no zone.
  const timeMs = Date.parse(/ \d{4}$/.test(text) ? `${text} GMT` : text);
  return Number.isNaN(timeMs) ? undefined : timeMs;
}

/** Undefined unless it is a date and a time in ISO 8601. Without a zone it is in UTC. */
export function parseIsoDate(text: string): number | undefined {
  const [, day, time, zone = "Z"] =
    /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d:\d\d(?:\.\d{1,9})?)(Z|[+-]\d\d:\d\d)?$/.exec(text) ?? [];
  const timeMs = Date.parse(`${day}${time}${zone}`);
  // The parser would take the 30th of February for a day in March.
  return !Number.isNaN(timeMs) && new Date(`${day}T00:00:00Z`).toJSON().startsWith(day ?? "") ? timeMs : undefined;
}
