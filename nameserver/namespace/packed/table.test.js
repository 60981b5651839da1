import { deepStrictEqual } from "node:assert";
import test from "ava";
import fc from "fast-check";
import { validateEntry } from "#core/entry.js";
import { MAX_ATTRIBUTE_BYTES, MAX_LINEAGE_BYTES, MAX_PATH_BYTES, MAX_VERSION } from "#core/limits.js";
import { comparePaths } from "#core/path.js";
import { Table } from "#nameserver/namespace/packed/table.js";

const ANY = ~0;
/** A tag is its own traits. */
const newTable = () => new Table((tag) => tag);

const entryFor = (path, more) => ({
  path,
  revision: 1n,
  version: 1n,
  tombstone: false,
  size: 0,
  checksum: 0,
  modifiedMs: 0,
  attributes: {},
  takenMs: undefined,
  lineage: undefined,
  ...more,
});

function walk(table, traits) {
  const paths = [];
  for (let path = table.next("", true, traits); path !== undefined; path = table.next(path, false, traits))
    paths.push(path);
  return paths;
}

/** Some folders are longer than a fence, and some paths end within a head. */
const FOLDERS = ["a", "a/", "\uffff", "\u{10000}", "b".repeat(61), "c".repeat(200)];
const pathOf = (number) => `/${FOLDERS[number % 6]}${number}${"x".repeat(number % 5 === 0 ? number % 90 : 0)}`;

/** Each step works on a run of paths, so that pages split, join and empty. */
const step = fc.record({
  name: fc.constantFrom("put", "put", "put", "retag", "delete", "deleteWhere"),
  first: fc.nat(1500),
  count: fc.nat(600),
  stride: fc.constantFrom(1, 6, 7, 1499),
  tag: fc.constantFrom(1, 2, 4),
  padding: fc.constantFrom(0, 0, 0, 40, 900, 5000),
});

function take(table, model, { name, first, count, stride, tag, padding }) {
  if (name === "deleteWhere") {
    table.deleteWhere(tag, (_, revision) => revision > first);
    for (const [path, row] of model) if (row.tag === tag && row.entry.revision > first) model.delete(path);
    return;
  }
  for (let done = 0; done < (padding > 100 ? count / 20 : count); done++) {
    const number = (first + done * stride) % 1500;
    const path = pathOf(number);
    if (name === "put") {
      const attributes = padding > 0 ? { padding: "\n\0".repeat(padding / 2) } : {};
      const entry = entryFor(path, { revision: BigInt(number + 1), attributes });
      table.put(entry, tag);
      model.set(path, { entry, tag });
    } else if (name === "delete") {
      table.delete(path);
      model.delete(path);
    } else if (model.has(path)) {
      table.retag(path, tag);
      model.get(path).tag = tag;
    }
    deepStrictEqual(table.tagOf(path), model.get(path)?.tag);
  }
}

test("the table agrees with a sorted map as pages split, join and empty", (t) => {
  const everyPath = Array.from({ length: 1500 }, (_, number) => pathOf(number)).sort(comparePaths);
  const agrees = (steps) => {
    const [table, model] = [newTable(), new Map()];
    for (const step of steps) {
      take(table, model, step);
      for (const traits of [1, 2 | 4]) {
        const expected = everyPath.filter((path) => model.get(path)?.tag & traits);
        deepStrictEqual(walk(table, traits), expected);
      }
    }
    for (const [path, { entry }] of model) deepStrictEqual(table.entryOf(path), entry);
    let next;
    for (const path of everyPath.toReversed()) {
      if (model.has(path)) next = path;
      deepStrictEqual(table.next(path, true, ANY), next);
    }
  };
  const property = fc.property(fc.array(step, { maxLength: 25, size: "max" }), agrees);
  t.notThrows(() => fc.assert(property, { seed: 1, numRuns: 60 }));
});

test("entries at every limit come back whole", (t) => {
  const control = (number) => String.fromCharCode(14 + (Math.floor(number) % 18));
  const names = Array.from(
    { length: Math.floor(MAX_ATTRIBUTE_BYTES / 3) },
    (_, number) => control(number) + control(number / 18) + control(number / 18 ** 2),
  );
  const entries = [..."cadb"].map((letter) =>
    entryFor(`/${letter.repeat(MAX_PATH_BYTES - 1)}`, {
      revision: MAX_VERSION - 1n,
      version: MAX_VERSION,
      size: Number.MAX_SAFE_INTEGER,
      checksum: 2 ** 32 - 1,
      modifiedMs: -8.64e15,
      attributes: Object.fromEntries(names.map((name) => [name, ""])),
      takenMs: 2 ** 48 - 1,
      lineage: new Uint8Array(MAX_LINEAGE_BYTES).fill(255),
    }),
  );
  entries.forEach(validateEntry);
  const table = newTable();
  for (const entry of entries) table.put(entry, 1);
  for (const entry of entries) t.deepEqual(table.entryOf(entry.path), entry);
});

test("text that is longer than any path sorts after the path that it starts with", (t) => {
  const [table, longest] = [newTable(), `/${"a".repeat(MAX_PATH_BYTES - 1)}`];
  for (const path of [longest, "/b"]) table.put(entryFor(path), 1);
  t.is(table.next(longest + "\u{10000}".repeat(1000), true, ANY), "/b");
});

test("a search does not look again at pages that lack the trait", (t) => {
  let looks = 0;
  const table = new Table((tag) => (looks++, tag));
  for (let number = 0; number < 20_000; number++) table.put(entryFor(pathOf(number)), 1);
  table.reclassify();
  t.deepEqual(walk(table, 2), []);
  table.retag(pathOf(777), 2);
  looks = 0;
  t.deepEqual(walk(table, 2), [pathOf(777)]);
  t.true(looks < 500, `${looks} looks`);
});
