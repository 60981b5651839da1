import test from "ava";
import fc from "fast-check";
import { parseAddress } from "#core/address.js";
import { completeAddress, completeAddresses } from "#core/values/addresses.js";
import { durationText, parseDuration } from "#core/values/duration.js";
import { parseExpiry } from "#core/values/expiry.js";
import { parseRate, parseSize } from "#core/values/size.js";

const RUNS = { seed: 1, numRuns: 300 };
const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const NOW_MS = Date.UTC(2027, 0, 1);
const expiry = (text) => parseExpiry(text, NOW_MS).expiresMs;
const addresses = (text) => completeAddresses(text, 7400).join();

const reads = test.macro((t, parse, cases) => {
  for (const [text, expected] of Object.entries(cases))
    if (expected instanceof RegExp) t.throws(() => parse(text), { code: "invalid", message: expected }, text);
    else t.is(parse(text), expected, text);
});

test("sizes", reads, parseSize, {
  4096: 4096,
  "12 bytes": 12,
  "10G": 10 * 2 ** 30,
  "10g": 10 * 2 ** 30,
  "10Gi": 10 * 2 ** 30,
  " 10 gib\r": 10 * 2 ** 30,
  "10GB": 1e10,
  "10Gb": 1e10,
  ".5k": 512,
  1.5: /whole bytes/,
  "1,5G": /decimals or thousands/,
  "8PiB": /less than 8PiB/,
  "-1": /Write a size/,
  "10i": /Write a size/,
  "": /Write a size/,
  ["0".repeat(101)]: /at most 100/,
});

test("rates", reads, parseRate, { "10MB/s": 1e7, "1M": 2 ** 20, "10mb": 1e7, "10Mb/s": /bits/, "10Mbps": /bits/ });

test("durations", reads, parseDuration, {
  0: 0,
  "0.1ms": 1,
  "1h30m": 90 * MINUTE,
  "1 hour 30 mins": 90 * MINUTE,
  "1.5H": 90 * MINUTE,
  "1w": 7 * DAY,
  "30days": 30 * DAY,
  "1y": 365 * DAY,
  "1M": /minutes or months/,
  "1mo": /28 to 31 days/,
  "1,5h": /decimals or thousands/,
  "1:30": /1h30m or 1m30s/,
  "1m30m": /each unit once/,
  "1h30": /with its unit/,
  "-1h": /with its unit/,
  "": /with its unit/,
});

test("expiries", reads, expiry, {
  "90d": NOW_MS + 90 * DAY,
  "2030-01-31": Date.UTC(2030, 0, 31),
  "2030/1/31": Date.UTC(2030, 0, 31),
  "2030-01-31 12:00 utc": Date.UTC(2030, 0, 31, 12),
  "2030-01-31T12:00:00,123456789-0530": Date.UTC(2030, 0, 31, 17, 30, 0, 123),
  "2030-01-31T12:00": /local or UTC/,
  "01/02/2027": /2027-01-02 or 2027-02-01/,
  "31.01.2027": /as 2027-01-31\./,
  "1/2/27": /year first/,
  "2030-02-30": /no such day/,
  "2030-01-31T24:00Z": /time of day/,
  "2030-01-31T12:00+25": /offset/,
  "31 Jan 2030": /Write a date/,
  20300131: /Write a date/,
  "999999y": /too far off/,
});

test("addresses", reads, addresses, {
  "a, b:1,": "a:7400,b:1",
  "grpc://a:1/ HTTP://b": "a:1,b:7400",
  "::1,[fe80::1],[::1]:2": "[::1]:7400,[fe80::1]:7400,[::1]:2",
  "::1:7400": /IPv6/,
  7400: /127.0.0.1:7400/,
  ":7400": /every interface/,
  "https://a": /TLS/,
  "a:65536": /at most 65535/,
  ["a".repeat(301)]: /at most 300/,
  "a/b": /not an address/,
  "http://me:hunter2@a": /^An address takes no user or password; write it as HOST:PORT.$/,
  ",": /from 1 to 1024/,
  ["a,".repeat(1025)]: /from 1 to 1024/,
});

test("a duration is read back from its text, and from its parts", (t) => {
  const property = fc.property(
    fc.nat(),
    fc.nat(99),
    fc.nat(99),
    fc.constantFrom("", " "),
    (ms, hours, minutes, gap) => {
      t.is(parseDuration(durationText(ms)), ms);
      t.is(parseDuration([hours, "h", minutes, "m", ms, "ms"].join(gap)), hours * HOUR + minutes * MINUTE + ms);
    },
  );
  fc.assert(property, RUNS);
});

test("only a unit that ends in B without an i is decimal", (t) => {
  const property = fc.property(
    fc.nat(8000),
    fc.nat(3),
    fc.mixedCase(fc.constantFrom("", "i", "ib", "b")),
    (n, at, end) => {
      t.is(parseSize(`${n}${"KMGT"[at]}${end}`), n * (/^b$/i.test(end) ? 1000 : 1024) ** (at + 1));
    },
  );
  fc.assert(property, RUNS);
});

test("a moment in ISO 8601 means what it does to Date, in any zone", (t) => {
  const moments = fc.date({ min: new Date(0), max: new Date(4e14), noInvalidDate: true });
  const property = fc.property(moments, fc.stringMatching(/^(Z|[+-][01]\d:[0-5]\d)$/), (moment, zone) => {
    const text = moment.toISOString().replace("Z", zone);
    t.is(expiry(text), Date.parse(text));
  });
  fc.assert(property, RUNS);
});

test("a whole address stays as it is", (t) => {
  const hosts = fc.oneof(
    fc.domain(),
    fc.ipV4(),
    fc.ipV6().map((ip) => `[${ip}]`),
  );
  const property = fc.property(hosts, fc.nat(65535), (host, port) => {
    t.is(completeAddress(`${host}:${port}`, 1), `${host}:${port}`);
    t.deepEqual(parseAddress(completeAddress(`tcp://${host}/`, port)), { host, port });
  });
  fc.assert(property, RUNS);
});

test("any text gives a value, or is refused as invalid", (t) => {
  const texts = fc.string({ unit: fc.constantFrom(..."019.,:-/ TZhmGiB[]", "2030-01-31", "http://") });
  const property = fc.property(texts, (text) => {
    for (const parse of [
      parseSize,
      parseRate,
      parseDuration,
      expiry,
      (text) => parseAddress(completeAddress(text, 1)).port,
    ]) {
      let value;
      try {
        value = parse(text);
      } catch (error) {
        t.is(error.code, "invalid", text);
        continue;
      }
      t.true(Number.isInteger(value), text);
    }
  });
  fc.assert(property, RUNS);
});
