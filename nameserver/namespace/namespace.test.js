import test from "ava";
import fc from "fast-check";
import { Namespace, revisionsFrom } from "#nameserver/namespace/namespace.js";

const LAST_TERM = 100n;

const entry = (path, revision, more = {}) => ({
  path,
  revision,
  version: revision,
  tombstone: false,
  size: 1,
  ...more,
});
const storesOf = (count) => Array.from({ length: count }, (_, id) => ({ id, files: 0 }));
const newNamespace = () =>
  new Namespace({ replicas: 3, quorum: { size: 2, byZone: false }, inheritedMaxver: LAST_TERM });

function listed(namespace) {
  const paths = [];
  for (let path = namespace.nextPath("/", true); path !== undefined; path = namespace.nextPath(path, false))
    paths.push(path);
  return paths;
}

test("the highest revision wins, whatever the versions and the order of the reports", (t) => {
  const report = fc.record({
    store: fc.nat(3),
    path: fc.constantFrom("/a", "/b"),
    revision: fc.bigInt(1n, 6n),
    bump: fc.bigInt(0n, 20n),
  });
  fc.assert(
    fc.property(fc.array(report, { maxLength: 20 }), (reports) => {
      const [namespace, stores] = [newNamespace(), storesOf(4)];
      for (const { store, path, revision, bump } of reports)
        namespace.add(
          stores[store],
          entry(path, revision, { version: revision + bump, tombstone: revision % 3n === 0n }),
          false,
        );

      const files = [0, 0, 0, 0];
      for (const path of ["/a", "/b"]) {
        const newestOn = (store) =>
          reports
            .filter((r) => r.path === path && r.store === store)
            .reduce((a, r) => (r.revision > a ? r.revision : a), 0n);
        const held = stores.map(({ id }) => newestOn(id));
        const highest = held.reduce((a, b) => (a > b ? a : b));
        const holders = highest === 0n ? [] : stores.filter(({ id }) => held[id] === highest);
        held.forEach((revision, id) => (files[id] += revision % 3n === 0n ? 0 : 1));

        t.is(namespace.winner(path)?.entry.revision ?? 0n, highest);
        t.deepEqual(namespace.winner(path)?.holders.toSorted((a, b) => a.id - b.id) ?? [], holders);
        t.is(
          [1, 2, 3].findIndex((copies) => [...namespace.pathsShortOf(copies)].includes(path)),
          holders.length % 3 === 0 || holders.length > 3 ? -1 : holders.length,
        );
        t.is([...namespace.surplus()].includes(path), holders.length > 3);
        t.is(namespace.winner(path)?.entry.tombstone ?? false, highest > 0n && highest % 3n === 0n);
        if (held.some((revision) => revision > 0n && revision < highest))
          t.true(namespace.withOlder().some(({ entry }) => entry.path === path));
      }
      t.deepEqual(
        stores.map((store) => store.files),
        files,
      );
    }),
    { seed: 1, numRuns: 500 },
  );
});

test("a winner is remembered after its holders are lost, and older copies do not take its place", (t) => {
  const [namespace, [a, b, c]] = [newNamespace(), storesOf(3)];
  namespace.add(c, entry("/f", 101n), false);
  namespace.add(a, entry("/f", 102n), false);
  namespace.add(b, entry("/f", 102n), false);
  namespace.removeHolder(a);
  namespace.removeHolder(b);
  t.like(namespace.winner("/f"), { entry: { revision: 102n }, settled: true });
  t.deepEqual(namespace.winner("/f").holders, []);
});

test("a single copy from an earlier term is remembered, because it may have been acknowledged", (t) => {
  const [namespace, [a]] = [newNamespace(), storesOf(1)];
  namespace.add(a, entry("/f", LAST_TERM), false);
  namespace.removeHolder(a);
  t.is(namespace.winner("/f").entry.revision, LAST_TERM);
});

test("a write that began and failed in this term is forgotten", (t) => {
  const [namespace, [a, b, c]] = [newNamespace(), storesOf(3)];
  for (const store of [a, b, c]) namespace.add(store, entry("/f", 5n), false);
  namespace.add(a, entry("/f", 101n), false);
  t.false(namespace.isDecided(entry("/f", 101n)));
  namespace.removeHolder(a);
  t.deepEqual(
    [...revisionsFrom(namespace.winner("/f"))].map(({ entry }) => entry.revision),
    [5n],
  );
});

test("a write is decided by a quorum of sound copies, or by a newer write", (t) => {
  const [namespace, [a, b, c]] = [newNamespace(), storesOf(3)];
  namespace.add(a, entry("/f", 102n), false);
  namespace.add(b, entry("/f", 102n), true);
  t.false(namespace.isDecided(entry("/f", 102n)));
  namespace.add(c, entry("/f", 102n), false);
  t.true(namespace.isDecided(entry("/f", 102n)));
  t.true(namespace.isDecided(entry("/f", 101n)));
  t.false(namespace.isDecided(entry("/f", 103n)));
});

test("a write is not decided by the leaving of its damaged copy", (t) => {
  for (const leave of [
    (namespace, store) => namespace.removeHolder(store),
    (namespace, store) => namespace.remove(store, entry("/f", 102n)),
    (namespace, store) => namespace.add(store, entry("/f", 103n), false),
  ]) {
    const [namespace, [a, b, c]] = [newNamespace(), storesOf(3)];
    namespace.add(a, entry("/f", 102n), false);
    namespace.add(b, entry("/f", 102n), true);
    leave(namespace, b);
    t.false(namespace.isDecided(entry("/f", 102n)));
    namespace.add(c, entry("/f", 102n), false);
    namespace.removeHolder(c);
    t.true(namespace.isDecided(entry("/f", 102n)));
  }
});

test("a tombstone leaves the listing when it settles, and the namespace when /minver passes it", (t) => {
  const [namespace, [a, b]] = [newNamespace(), storesOf(2)];
  for (const store of [a, b]) for (const path of ["/gone", "/kept"]) namespace.add(store, entry(path, 1n), false);
  namespace.add(a, entry("/gone", 101n, { tombstone: true }), false);
  t.deepEqual(listed(namespace), ["/gone", "/kept"]);
  namespace.add(b, entry("/gone", 101n, { tombstone: true }), false);
  t.deepEqual(listed(namespace), ["/kept"]);
  t.is(namespace.collect(101n), 0);
  t.is(namespace.collect(102n), 1);
  t.is(namespace.winner("/gone"), undefined);
  t.is(namespace.files, 1);
});
