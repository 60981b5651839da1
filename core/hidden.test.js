import test from "ava";
import fc from "fast-check";
import { foldersOver, historyKey, historyRange, validateKey, writeKeptAt } from "#core/hidden.js";
import { MAX_KEY_BYTES, MAX_PATH_BYTES, MAX_VERSION } from "#core/limits.js";
import { comparePaths } from "#core/path.js";

const unit = fc.constantFrom("/", "\x01", "\x02", "\x7f", "0", "f", "g", "~", "\u{e000}", "\u{10000}");
const write = fc.record({
  path: fc.string({ unit, maxLength: 5 }).map((name) => `/${name}`),
  revision: fc.bigInt(1n, MAX_VERSION),
});

test("history keys give back their writes, and lie in the order of the paths and then of the revisions", (t) => {
  const property = fc.property(write, write, fc.boolean(), (one, other, samePath) => {
    if (samePath) other.path = one.path;
    const [key, otherKey] = [historyKey(one), historyKey(other)];
    validateKey(key);
    t.deepEqual(writeKeptAt(key), { ...one });
    const order = comparePaths(one.path, other.path) || Math.sign(Number(one.revision - other.revision));
    t.is(comparePaths(key, otherKey), order);
    const [after, before] = historyRange(one.path);
    t.is(comparePaths(after, otherKey) < 0 && comparePaths(otherKey, before) < 0, one.path === other.path);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test("the longest path has a key, and nothing that is merely like a key passes", (t) => {
  const longest = historyKey({ path: "/".padEnd(MAX_PATH_BYTES, "\x01"), revision: MAX_VERSION });
  validateKey(longest);
  t.true(Buffer.byteLength(longest) <= MAX_KEY_BYTES);
  const revision = "1".padStart(16, "0");
  for (const key of ["", "~", "~/a", `~/a/${revision}`, `~a\x01${revision}`, `~/\x01\x01${revision}`, "=a", "@other"])
    t.throws(() => validateKey(key), { code: "invalid" }, key);
});

test("settings come from every folder above a path, but reach no unfinished upload", (t) => {
  t.deepEqual([...foldersOver("/a//b/c")], ["/a//b/", "/a//", "/a/", "/"]);
  t.deepEqual([...foldersOver("/a/")], ["/a/", "/"]);
  t.deepEqual([...foldersOver("/.cairn-staging/parts/a")], []);
});
