import test from "ava";
import Sqlite from "better-sqlite3";
import fc from "fast-check";
import { systemClock } from "#core/runtime.js";
import { commands } from "#filestore/index/commands.js";
import { flatten, unflatten } from "#filestore/index/flat-outcomes.js";
import { IndexReader } from "#filestore/index/reader.js";
import { createSchema } from "#filestore/index/schema.js";
import { collectedTo, loadState } from "#filestore/index/state.js";
import { batchWriter } from "#filestore/index/writer.js";
import { inventoryPages } from "#filestore/membership/reports.js";

const SEEN = {
  clusterId: "c",
  epoch: 1n,
  termId: "t",
  rosterSerial: 0n,
  storeIds: [],
  replicas: 3,
  quorum: 2,
  maxver: 0n,
};

function newIndex() {
  const database = new Sqlite(":memory:");
  createSchema(database, "store");
  const write = batchWriter(database);
  const reader = new IndexReader(database, (error) => {
    throw error;
  });
  const changes = [];
  const run = (name, argument) => {
    const [outcome] = write([[name, argument]]).outcomes;
    changes.push(...outcome.changes);
    return outcome.result;
  };
  let lastBlob = 0;
  const index = {
    database,
    reader,
    run,
    /** What has been reported since the last call. */
    reports: () =>
      changes.splice(0).map(({ entry, removed }) => `${removed ? "-" : "+"}${entry.path}@${entry.revision}`),
    put(path, revision, { ticket = revision, ...more } = {}) {
      const entry = {
        path,
        revision,
        version: revision,
        tombstone: false,
        size: 1,
        checksum: 7,
        modifiedMs: 0,
        attributes: {},
        ...more,
      };
      const blobs = entry.tombstone
        ? []
        : [{ id: ++lastBlob, size: 1, checksums: Buffer.alloc(4), bytes: Buffer.alloc(1) }];
      const slices = blobs.map((blob) => ({ blob, offset: 0, length: 1 }));
      return run("put", { entry: entry.tombstone ? { ...entry, size: 0 } : entry, slices, ticket });
    },
    versions: () => Object.fromEntries(reader.pageAfterPath("").map(({ entry }) => [entry.path, entry.version])),
    learnMinver: (minver) => run("remember", { ...SEEN, minver }),
    bumpAll: (version) => run("raiseWatermark", { version, throughReport: run("seal", version) }),
    sweep(minver) {
      for (let resumeAt = 0; resumeAt !== undefined;) ({ resumeAt } = run("sweep", { minver, resumeAt }));
    },
  };
  return index;
}

test("a store keeps the highest revision, even against a higher version", (t) => {
  const index = newIndex();
  t.is(index.put("/f", 5n), "stored");
  t.is(index.put("/f", 4n, { version: 9n }), "superseded");
  t.is(index.put("/f", 5n), "already held");
  t.is(index.put("/f", 5n, { checksum: 8 }), "conflict");
  t.deepEqual(index.versions(), { "/f": 5n });
});

test("a seal refuses older writes and copies ordered before it, but not a repeat of what is held", (t) => {
  const index = newIndex();
  index.put("/held", 1n);
  index.run("seal", 10n);
  index.run("seal", 5n);
  t.is(index.put("/write", 9n), "sealed");
  t.is(index.put("/copy", 2n, { version: 12n, ticket: 9n }), "sealed");
  t.is(index.put("/copy", 2n, { version: 10n, ticket: 10n }), "stored");
  t.is(index.put("/held", 1n), "already held");
  index.learnMinver(20n);
  t.is(index.put("/write", 19n), "sealed");
});

test("a bump needs the right revision, stops at the seal, and revives nothing", (t) => {
  const index = newIndex();
  const bump = (revision) => index.run("bump", { ids: [{ path: "/f", revision }], version: 99n });
  index.put("/f", 3n);
  index.run("seal", 10n);
  t.deepEqual([bump(2n), bump(3n), index.versions()], [0, 1, { "/f": 10n }]);
  index.learnMinver(20n);
  t.deepEqual([bump(3n), index.versions()], [0, { "/f": 10n }]);
});

test("the watermark raises files without rewriting them, and leaves tombstones to be swept", (t) => {
  const index = newIndex();
  index.put("/file", 1n);
  index.put("/gone", 2n, { tombstone: true });
  index.put("/young", 12n);
  const rows = () => index.database.prepare("SELECT * FROM entries").all();
  const before = rows();
  t.true(index.bumpAll(10n));
  t.deepEqual(rows(), before);
  t.deepEqual(index.versions(), { "/file": 10n, "/gone": 2n, "/young": 12n });
  index.sweep(10n);
  t.is(Object.keys(index.versions()).length, 3, "nothing goes before the store has seen /minver itself");
  index.learnMinver(10n);
  index.sweep(10n);
  t.deepEqual(index.versions(), { "/file": 10n, "/young": 12n });
});

test("the watermark never lifts an entry from below /minver", (t) => {
  const index = newIndex();
  index.put("/deleted-meanwhile", 1n);
  index.learnMinver(10n);
  t.false(index.bumpAll(20n));
  index.sweep(10n);
  t.true(index.bumpAll(20n));
  t.deepEqual(index.versions(), {});
});

test("whatever falls below /minver is reported as removed, however it goes", (t) => {
  const index = newIndex();
  index.put("/kept", 1n);
  index.put("/gone", 2n, { tombstone: true });
  index.bumpAll(5n);
  index.put("/failed", 7n);
  index.put("/missed", 8n);
  index.learnMinver(10n);
  index.run("revive", { minver: 10n, throughReport: 1, outdatedPaths: [] });
  index.reports();

  t.deepEqual(index.run("reportExpired"), { minver: 10n, files: 2 });
  t.deepEqual(index.reports(), ["-/gone@2", "-/failed@7", "-/missed@8"]);
  index.put("/failed", 3n, { version: 10n, ticket: 10n });
  t.deepEqual(index.reports(), ["-/failed@7", "+/failed@3"]);
  index.run("markDamaged", { path: "/missed", report: index.reader.get("/missed").report, damaged: true });
  t.deepEqual(index.reports(), ["-/missed@8"]);
  index.sweep(10n);
  t.deepEqual(index.reports(), ["-/gone@2", "-/missed@8"]);
});

/** Reports 1 to 5 were bumped to 6 by a round, and then /minver went to 20 without the store. */
function returningIndex() {
  const index = newIndex();
  for (const [position, path] of ["/a", "/outdated", "/tombstone", "/b", "/c"].entries())
    index.put(path, BigInt(position + 1), { tombstone: path === "/tombstone" });
  index.bumpAll(6n);
  index.put("/young", 25n);
  index.learnMinver(20n);
  const revive = (throughReport, outdatedPaths = [], minver = 20n) =>
    batchWriter(index.database)([["revive", { minver, throughReport, outdatedPaths }]]).outcomes[0];
  return { ...index, revive };
}

test("a revival lifts and reports the files that are not outdated, and rewrites none", (t) => {
  const index = returningIndex();
  const rows = () => index.database.prepare("SELECT * FROM entries WHERE path != '/outdated'").all();
  const before = rows();
  const told = ({ changes }) =>
    changes.map(({ entry, removed }) => `${entry.path} ${removed ? "gone" : entry.version}`);
  t.deepEqual(told(index.revive(4, ["/outdated"])), ["/a 20", "/outdated gone", "/b 20"]);
  t.deepEqual(told(index.revive(6)), ["/c 20"]);
  t.deepEqual(index.versions(), { "/a": 20n, "/b": 20n, "/c": 20n, "/tombstone": 3n, "/young": 25n });
  t.deepEqual(rows(), before);
});

test("a revival lifts nothing past its page, and a late repeat undoes nothing", (t) => {
  const index = returningIndex();
  index.revive(4, ["/outdated"]);
  t.deepEqual(index.revive(1, ["/a"]), { result: true, changes: [] });
  const live = Object.entries(index.versions()).filter(([, version]) => version >= 20n);
  t.deepEqual(Object.fromEntries(live), { "/a": 20n, "/b": 20n, "/young": 25n });
});

test("a revival is refused unless the page before it was taken", (t) => {
  const index = returningIndex();
  const second = { minver: 20n, afterReport: 2, throughReport: 6, outdatedPaths: [] };
  const before = index.versions();
  t.false(index.run("revive", second));
  t.deepEqual(index.versions(), before);
  index.run("revive", { minver: 20n, throughReport: 2, outdatedPaths: ["/outdated"] });
  t.true(index.run("revive", second));
  t.deepEqual(index.versions(), { "/a": 20n, "/b": 20n, "/c": 20n, "/tombstone": 3n, "/young": 25n });
});

test("an inventory has every entry that counts, however long the runs of expired ones between them", async (t) => {
  const index = newIndex();
  const counting = [1, 20_002, 20_003, 45_000];
  index.database.transaction(() => {
    for (let report = 1; report <= 45_100; report++) index.put(`/${report}`, counting.includes(report) ? 30n : 1n);
  })();
  index.learnMinver(20n);
  const store = { reader: index.reader, state: loadState(index.database) };
  const paths = [];
  for await (const reports of inventoryPages(store, () => 20n, systemClock, new AbortController().signal))
    paths.push(...reports.map(({ entry }) => entry.path));
  t.deepEqual(
    paths,
    counting.map((report) => `/${report}`),
  );
});

test("outcomes come through the index's thread as they were", (t) => {
  const index = newIndex();
  const fields = { version: 9n, tombstone: false, size: 0, checksum: 7, modifiedMs: -5, takenMs: 6 };
  const entry = { path: "/a", revision: 8n, ...fields, attributes: { b: "c" }, lineage: Uint8Array.of(1) };
  const { outcomes } = batchWriter(index.database)([
    ["put", { entry, slices: [], ticket: 8n, damaged: true }],
    ["remember", { ...SEEN, minver: 10n }],
    ["sweep", { minver: 10n, resumeAt: 0 }],
  ]);
  const passed = unflatten(structuredClone(flatten(outcomes)));
  t.deepEqual(passed[0].changes, [{ entry, damaged: true, removed: false, expired: undefined }]);
  t.deepEqual(passed[1], outcomes[1]);
  t.deepEqual(passed[2], {
    result: outcomes[2].result,
    changes: [{ entry, damaged: true, removed: true, expired: true }],
  });
  t.is(passed.length, 3);
});

test("a revival is refused for another /minver, and for reports that are yet to come", (t) => {
  const index = returningIndex();
  const before = index.versions();
  for (const outcome of [index.revive(4, [], 19n), index.revive(4, [], 21n), index.revive(7)])
    t.deepEqual(outcome, { result: false, changes: [] });
  t.deepEqual(index.versions(), before);
});

test("a round's watermark shows that the outdated copies are gone, and a revival's does not", (t) => {
  const index = newIndex();
  const progress = () => collectedTo(loadState(index.database));
  index.put("/kept", 1n);
  index.put("/deleted-meanwhile", 2n);
  index.bumpAll(5n);
  t.is(progress(), 5n);
  index.learnMinver(10n);
  t.true(index.run("revive", { minver: 10n, throughReport: 1, outdatedPaths: [] }));
  t.true(progress() < 10n);
  index.sweep(10n);
  t.is(progress(), 10n);
});

test("a sweep of more rows than one step takes finishes", (t) => {
  const index = newIndex();
  for (let n = 1n; n <= 9000n; n++) index.put(`/${n}`, n, { tombstone: n % 2n === 0n });
  index.learnMinver(8999n);
  t.is(index.run("reportExpired"), undefined, "a part of what has expired must not pass for all of it");
  index.sweep(8999n);
  t.deepEqual(index.versions(), { "/8999": 8999n, "/9000": 9000n });
});

test("a row whose bits have changed is not believed", (t) => {
  const index = newIndex();
  index.put("/f", 1n);
  index.database.exec("UPDATE entries SET revision = 65");
  t.throws(() => index.reader.get("/f"), { code: "SQLITE_CORRUPT" });
  t.notThrows(() => loadState(index.database));
  index.database.exec("UPDATE state SET watermark_version = 64");
  t.throws(() => loadState(index.database), { code: "SQLITE_CORRUPT" });
});

test("counts and blob references follow the rows, and report numbers are never reused", (t) => {
  const step = fc.record({
    kind: fc.constantFrom("file", "tombstone", "drop", "damage", "collect"),
    path: fc.constantFrom("/a", "/b", "/c"),
  });
  fc.assert(
    fc.property(fc.array(step, { maxLength: 30 }), (steps) => {
      const index = newIndex();
      let [version, lastReport] = [0n, 0];
      for (const { kind, path } of steps) {
        const held = index.reader.get(path);
        if (kind === "drop" && held) index.run("drop", [held.entry]);
        if (kind === "damage" && held) index.run("markDamaged", { path, report: held.report, damaged: true });
        if (kind === "collect") [index.bumpAll, index.learnMinver, index.sweep].forEach((part) => part(version + 1n));
        version++;
        if (kind !== "file" && kind !== "tombstone") continue;
        index.put(path, version, { tombstone: kind === "tombstone" });
        t.true(index.reader.get(path).report > lastReport);
        lastReport = index.reader.get(path).report;
      }
      const rows = index.reader.pageAfterPath("");
      const files = rows.filter(({ entry }) => !entry.tombstone);
      const damaged = rows.filter((row) => row.damaged).length;
      t.like(loadState(index.database), {
        files: files.length,
        tombstones: rows.length - files.length,
        usedBytes: files.length,
        damaged,
      });
      t.deepEqual(
        index.database.prepare("SELECT id FROM blobs ORDER BY id").pluck().all(),
        files.map(({ extents }) => extents[0][0]).sort((a, b) => a - b),
      );
    }),
    { seed: 1, numRuns: 150 },
  );
});

test("every column comes back as it was written, at the ends of its range too", (t) => {
  const version = fc.bigInt(1n, 2n ** 63n - 1n);
  const text = fc.string({ unit: "binary" });
  const entries = fc.record({
    path: text.map((name) => `/${name.replaceAll("\0", "")}`),
    revision: version,
    version,
    tombstone: fc.constant(false),
    size: fc.maxSafeNat(),
    checksum: fc.nat(2 ** 32 - 1),
    modifiedMs: fc.integer({ min: -8.64e15, max: 8.64e15 }),
    attributes: fc.oneof(
      fc.constant({}),
      text.map((value) => ({ name: `${value}\0` })),
    ),
    takenMs: fc.option(fc.integer({ min: 1, max: 2 ** 48 - 1 }), { nil: undefined }),
    lineage: fc.option(fc.uint8Array({ minLength: 1 }).map(Buffer.from), { nil: undefined }),
  });
  fc.assert(
    fc.property(entries, (entry) => {
      const index = newIndex();
      index.put(entry.path, entry.revision, entry);
      t.deepEqual(index.reader.get(entry.path).entry, { ...entry });
    }),
    { seed: 1 },
  );
});

test("a change to any column that the digest covers is noticed", (t) => {
  const numbers = ["report", "own_version", "tombstone", "size", "checksum", "modified_ms", "digest"];
  const changes = [
    ...numbers.map((column) => `${column} = ${column} + 1`),
    ...["path", "attributes", "extents", "lineage"].map((column) => `${column} = ${column} || char(0)`),
    "taken_ms = 1",
  ];
  for (const change of changes) {
    const index = newIndex();
    index.put("/f", 1n);
    index.database.exec(`UPDATE entries SET ${change}`);
    t.throws(() => index.reader.pageAfterReport(0), { code: "SQLITE_CORRUPT" }, change);
  }
});

test("a command that breaks a safety rule fails an assertion, and changes nothing", (t) => {
  const index = newIndex();
  index.learnMinver(5n);
  index.put("/a", 9n);
  index.run("seal", 8n);
  const before = loadState(index.database);
  const replace = (tables, revision) => {
    const held = tables.get("/a");
    tables.insert({ ...held.entry, revision, version: revision }, [], false, held);
  };
  const bugs = [
    [/seal never falls/, ({ state }) => (state.seal = 7n)],
    [/watermark never falls/, ({ state }) => (state.watermarkVersion = -1n)],
    [/never forgets a \/minver/, ({ state }) => (state.seen = { ...state.seen, minver: 4n })],
    [/never forgets an epoch/, ({ state }) => (state.seen = { ...state.seen, epoch: 0n })],
    [/stays in the cluster/, ({ state }) => (state.seen = { ...state.seen, clusterId: "other" })],
    [/sweeps only below/, ({ state }) => (state.sweptBelow = 6n)],
    [/nothing is written below/, (tables) => replace(tables, 4n)],
    [/never replaced by an older one/, (tables) => replace(tables, 8n)],
  ];
  t.teardown(() => delete commands.bug);
  for (const [message, bug] of bugs) {
    commands.bug = bug;
    t.throws(() => index.run("bug"), { code: "ERR_ASSERTION", message });
    t.deepEqual(loadState(index.database), before);
  }
});
