import test from "ava";
import { Namespace } from "#nameserver/namespace/namespace.js";
import { CollectedTombstones } from "#nameserver/view/collected-tombstones.js";
import { lineageAfter } from "#nameserver/writes/lineage.js";
import { verdictOn } from "#nameserver/writes/verdict.js";
import { Verdict, WriteKind } from "#proto/gen/cairn/v1/nameserver_pb.js";

const { UNSPECIFIED: PLAIN, EDIT, CONDITIONAL } = WriteKind;
const { ACKNOWLEDGED, VOID, UNKNOWABLE } = Verdict;

const plain = (revision) => ({ path: "/f", revision, version: revision, tombstone: false, size: 1 });
const run = (base, ...revisions) =>
  revisions.reduce((before, revision) => ({ ...plain(revision), lineage: lineageAfter(before, revision) }), base);

/** What a new leader, which has only the winner to go by, says of a write. */
function verdict(winner, revision, kind, collected = new CollectedTombstones(10_000n)) {
  const namespace = new Namespace({ replicas: 1, quorum: { size: 1, byZone: false }, inheritedMaxver: 10_000n });
  if (winner) namespace.add({ files: 0 }, winner, false);
  const view = {
    namespace,
    collected,
    complete: true,
    folders: { known: true, isKept: () => false },
    znodes: { minver: 10_000n, minverOf: () => 10_000n },
    grants: { hasSucceeded: () => undefined },
  };
  return verdictOn(view, { path: "/f", revision }, kind);
}

test("a write that later ones built on took effect, and one that they passed over never will", (t) => {
  const winner = run(plain(10n), 20n, 30n);
  for (const kind of [EDIT, CONDITIONAL])
    t.deepEqual(
      [15n, 20n, 25n, 30n].map((revision) => verdict(winner, revision, kind)),
      [VOID, ACKNOWLEDGED, VOID, ACKNOWLEDGED],
    );
});

test("a plain write is acknowledged through a newer plain one, never through a conditional one", (t) => {
  const winner = run(plain(10n), 20n);
  t.deepEqual(
    [5n, 10n, 15n].map((revision) => verdict(winner, revision, PLAIN)),
    [ACKNOWLEDGED, ACKNOWLEDGED, VOID],
  );
});

test("a plain overwrite acknowledges an append, but says nothing of a condition", (t) => {
  t.is(verdict(plain(10n), 5n, EDIT), ACKNOWLEDGED);
  t.is(verdict(plain(10n), 5n, CONDITIONAL), UNKNOWABLE);
});

test("what lies before the lineage is unknown, and is never guessed", (t) => {
  t.is(verdict(run(undefined, 20n), 15n, PLAIN), UNKNOWABLE);
  const long = run(plain(1n), ...Array.from({ length: 600 }, (_, index) => BigInt(10 + 2 * index)));
  t.deepEqual(
    [10n, 11n, 1000n, 1001n].map((revision) => verdict(long, revision, EDIT)),
    [UNKNOWABLE, UNKNOWABLE, ACKNOWLEDGED, VOID],
  );
  t.is(verdict({ ...plain(30n), lineage: Uint8Array.of(255) }, 20n, EDIT), UNKNOWABLE);
});

test("a delete that a long run of appends passed over is void, even if the run began from nothing", (t) => {
  const log = run(undefined, ...Array.from({ length: 600 }, (_, index) => BigInt(10 + 2 * index)));
  t.is(verdict(log, 11n, PLAIN), VOID);
});

test("at an empty path, the tombstones that the leader has collected tell what happened", (t) => {
  const collected = new CollectedTombstones(10n);
  t.deepEqual(
    [9n, 15n].map((revision) => verdict(undefined, revision, EDIT, collected)),
    [UNKNOWABLE, VOID],
  );
  t.is(verdict(run(undefined, 20n), 15n, EDIT, collected), VOID);
  collected.add({ ...run(plain(12n), 15n, 17n), tombstone: true });
  t.deepEqual(
    [15n, 16n, 17n, 18n].map((revision) => verdict(undefined, revision, CONDITIONAL, collected)),
    [ACKNOWLEDGED, VOID, ACKNOWLEDGED, VOID],
  );
});
