import test from "ava";
import fc from "fast-check";
import { compileGlob } from "#core/glob.js";
import { comparePaths, escapeGlob, validatePath } from "#core/path.js";

const SEEDED = { seed: 1, numRuns: 2000 };
const character = fc.constantFrom(..."a/0\\*?[]{},!\u00e9\ud7ff\ue000\uf7ff\uf800\uffff\u{10000}\u{10ffff}");
const path = fc.string({ unit: character, maxLength: 8 }).map((text) => `/${text}`);

test("paths are ordered by code point, as their UTF-8 bytes are", (t) => {
  const ascending = ["/", "/a", "/a/", "/a0", "/\u00e9", "/\ud7ff", "/\ue000", "/\uffff", "/\u{10000}"];
  t.deepEqual(ascending.toReversed().sort(comparePaths), ascending);
});

test("an escaped path is a literal glob for that path", (t) => {
  fc.assert(
    fc.property(path, (text) => void t.like(compileGlob(escapeGlob(text)), { literal: true, prefix: text })),
    SEEDED,
  );
});

test("the limit on a path counts bytes", (t) => {
  t.notThrows(() => validatePath(`/a${"é".repeat(1023)}`));
  t.throws(() => validatePath(`/${"é".repeat(1024)}`), { code: "invalid", message: /2049 bytes/ });
});

test("an invalid path is refused with its cause", (t) => {
  t.throws(() => validatePath(""), { code: "invalid", message: /begin with "\/"/ });
  t.throws(() => validatePath("/a\0b"), { code: "invalid", message: /"\/a\\u0000b".*NUL/ });
  t.throws(() => validatePath("/\ud800"), { code: "invalid", message: /not valid Unicode/ });
  t.throws(() => validatePath(undefined), { code: "invalid", message: /must be a string/ });
});
