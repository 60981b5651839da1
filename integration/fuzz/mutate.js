// Inputs are strings with one character for each byte.
const LONGEST = 70_000;
const ODD = [
  ...["\0", "\r\n", "\n", "\xff", "\xc3", "\xf0\x9f\x98\x80", "\xed\xa0\x80", "%", "%00", "%ff", "%2F", "\\", '"', " "],
  ...[
    "-1",
    "0",
    "1e999",
    "4294967296",
    "99999999999999999999",
    "\xff\xff\xff\xff",
    ".",
    "..",
    "/",
    "*",
    "**",
    ",",
    ":",
  ],
  ...["[", "]", "{", "}", "<a>", "&#0;", "null", "[]", "{}", "__proto__", "constructor", "toString", '{"toString":1}'],
];

const noise = (random, length) => Array.from({ length }, () => String.fromCharCode(random.between(0, 255))).join("");

/** One of the samples with a few changes, or now and then pure noise. */
export function mutated(random, samples) {
  if (random.chance(0.03)) return noise(random, random.between(0, 200));
  let text = random.pick(samples);
  do {
    const start = random.between(0, text.length);
    const end = Math.min(text.length, start + random.between(0, random.pick([1, 1, 4, 40, text.length])));
    const [piece, other] = [text.slice(start, end), random.pick(samples)];
    const changes = [
      () => "",
      () => noise(random, piece.length || 1),
      () => random.pick(ODD),
      () => piece + random.pick(ODD),
      () => other.slice(random.between(0, other.length)).slice(0, random.between(1, 60)),
      () => (random.chance(0.5) ? piece.slice(0, 60) : random.pick(ODD)).repeat(random.pick([2, 2, 3, 30, 9000])),
    ];
    text = (text.slice(0, start) + random.pick(changes)() + text.slice(end)).slice(0, LONGEST);
    // A whole value of JSON, which changes to single bytes seldom leave valid.
    if (random.chance(0.2))
      text = text.replace(/"[^"]*"|\b\d+\b/g, (value) => (random.chance(0.1) ? random.pick(ODD.slice(-9)) : value));
  } while (random.chance(0.4));
  return text;
}

/** Its bytes, as a socket might deliver them. */
export async function* inPieces(random, text) {
  const [bytes, longest] = [Buffer.from(text, "latin1"), random.pick([1, 7, 100, 10_000]) + (text.length >> 7)];
  for (let offset = 0; offset < bytes.length;) yield bytes.subarray(offset, (offset += random.between(1, longest)));
}
