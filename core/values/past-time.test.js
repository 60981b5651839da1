import test from "ava";
import { parsePastTime } from "#core/values/past-time.js";

const NOW_MS = Date.UTC(2027, 0, 1);

function read(text, zone = "Europe/Berlin") {
  process.env.TZ = zone;
  return new Date(parsePastTime(text, NOW_MS)).toJSON();
}

test("a time is an instant, local, or a duration ago", (t) => {
  for (const [text, expected] of Object.entries({
    "2026-07-01T12:00:00.250Z": "2026-07-01T12:00:00.250Z",
    "2026-07-01 12:00-03:30": "2026-07-01T15:30:00.000Z",
    "2026-07-01 12:00": "2026-07-01T10:00:00.000Z",
    "2026-01-31": "2026-01-30T23:00:00.000Z",
    "2026-03-29 03:00": "2026-03-29T01:00:00.000Z",
    "2026-10-25 01:59": "2026-10-24T23:59:00.000Z",
    "2h": "2026-12-31T22:00:00.000Z",
    "1 day ago": "2026-12-31T00:00:00.000Z",
    "2027-01-01T00:04Z": "2027-01-01T00:04:00.000Z",
  }))
    t.is(read(text), expected, text);
});

test("a day begins once, even if its midnight is skipped or repeated", (t) => {
  t.is(read("2024-03-10", "America/Havana"), "2024-03-10T05:00:00.000Z");
  t.is(read("2024-11-03", "America/Havana"), "2024-11-03T04:00:00.000Z");
});

test("a time that is in doubt or out of range is refused", (t) => {
  for (const [text, message] of Object.entries({
    "2026-03-29 02:30": /skipped.*T01:30:00\+01:00 or .*T03:30:00\+02:00/,
    "2026-10-25 02:30": /twice.*T02:30:00\+02:00 or .*T02:30:00\+01:00/,
    "2027-01-01 01:06": /future.*2027-01-01T01:00:00\+01:00/,
    "+275760-09-13": /future/,
    "100y": /1970/,
    "14:48": /date too, as in 2027-01-01/,
    yesterday: /date too/,
    1042: /Write a date/,
  }))
    t.throws(() => read(text), { code: "invalid", message }, text);
});
