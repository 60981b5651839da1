import test from "ava";
import fc from "fast-check";
import {
  areAllAbsentLost,
  couldHaveAcknowledged,
  disprovesMinver,
  isMirrorComplete,
  isViewComplete,
  isWriteQuorum,
  mostLeftOut,
  promisedQuorum,
  quorumOf,
  reachesEveryFile,
  showsEarlierWrites,
  sufficesForRecovery,
} from "#core/quorum.js";

// A store's id is one letter, so "abc" is three stores.
// `zones` has a letter for each store, and with it the roster promises a quorum of zones.
const rosterOf = ({ stores = "abcde", lost = "", quorum = 2, formerQuorum, zones }) => ({
  stores: [...stores],
  lost: [...lost],
  quorum,
  formerQuorum,
  zonesSince: zones && 7,
  sites: [...(zones ?? "")].map((zone, index) => ({ id: stores[index], zone })),
});
const termOf = (row) => ({
  roster: rosterOf(row),
  inheritedRoster: rosterOf({ ...row, quorum: row.inherited ?? row.quorum, ...row.before }),
});
const makeQuorum = (row, ids) => {
  const roster = rosterOf(row);
  const stores = ids.map((id) => roster.sites.find((site) => site.id === id) ?? {});
  return isWriteQuorum(stores, promisedQuorum(roster));
};

/** Each row is the expected answer, the situation, and why. */
const table = test.macro((t, ask, rows) => {
  for (const [expected, row, why] of rows)
    t.is(ask(row, [...(row.present ?? "")]), expected, `${why}: ${JSON.stringify(row)}`);
});

test("a quorum is a majority", (t) => {
  t.deepEqual([1, 2, 3, 4, 5].map(quorumOf), [1, 2, 2, 3, 3]);
});

test("a write needs the write quorum", table, makeQuorum, [
  [false, { present: "a", quorum: 2 }, "one short"],
  [true, { present: "ab", quorum: 2 }, "just enough"],
  [false, { present: "abcde", quorum: Infinity }, "nothing settles in a mirror"],
  [false, { present: "abc", zones: "xxxyz" }, "three stores in one zone"],
  [true, { present: "ad", zones: "xxxyz" }, "two zones"],
]);

test(
  "a roster shorter than its quorum has acknowledged nothing",
  table,
  (row) => couldHaveAcknowledged(rosterOf(row)),
  [
    [false, { stores: "a" }, "one short"],
    [true, { stores: "ab" }, "just enough"],
  ],
);

test(
  "earlier writes are in sight by the inherited quorum",
  table,
  (row, present) => showsEarlierWrites(termOf(row), present),
  [
    [true, { present: "abcd" }, "one away cannot hide two copies"],
    [false, { present: "abc" }, "two away can"],
    [false, { present: "abcx" }, "a store that is not on the roster makes up for none"],
    [true, { present: "abcd", quorum: 1, inherited: 2 }, "lowered in this term"],
    [false, { present: "abc", quorum: 3, inherited: 2 }, "raised in this term"],
    [false, { present: "abc", lost: "de" }, "declaring stores lost shows nothing"],
  ],
);

test(
  "absent stores are given up only all together",
  table,
  (row, present) => areAllAbsentLost(rosterOf(row), present),
  [
    [false, { present: "abcde" }, "none is absent"],
    [false, { present: "abc", lost: "d" }, "one may yet return"],
    [true, { present: "abc", lost: "de" }, "both are lost"],
  ],
);

test("a view is complete", table, (row, present) => isViewComplete(termOf(row), present), [
  [true, { present: "abcde" }, "all are there"],
  [true, { present: "abcd" }, "one is away"],
  [false, { present: "abc" }, "a quorum is away"],
  [false, { present: "abc", lost: "d" }, "a quorum is away, and one may yet return"],
  [true, { present: "abc", lost: "de" }, "a quorum is away for good"],
  [true, { present: "abcd", quorum: 1, inherited: 2 }, "what is out of sight has the inherited quorum"],
  [false, { present: "abcd", quorum: 1 }, "a single copy can be anywhere"],
  [true, { present: "cde", zones: "xxyyz" }, "one zone is away"],
  [false, { present: "bde", zones: "xxyyz" }, "a store of each of two zones is away"],
  [false, { present: "cd", zones: "xxyy" }, "a store whose zone is not known is one of its own"],
  [false, { present: "cde", zones: "xxyyz", before: { zones: undefined } }, "earlier writes were not promised zones"],
  [false, { present: "cde", zones: "xxyyz", before: { zones: "xwyyz" } }, "they were acknowledged in the old zones"],
  [true, { present: "cde", before: { zones: "xxyyz" } }, "the promise has ended in this term"],
  [false, { stores: "" }, "an emptied oracle"],
  [false, { stores: "a", present: "a" }, "an emptied oracle and one new store"],
  [false, { stores: "a", lost: "a" }, "an emptied oracle and one lost store"],
  [true, { stores: "a", present: "a", quorum: 1, inherited: 2 }, "lowered to fit the one store that there is"],
]);

test("a round goes by the roster's quorum", table, (row, present) => reachesEveryFile(rosterOf(row), present), [
  [true, { present: "abcd" }, "one is away"],
  [false, { present: "abc" }, "a quorum is away"],
  [false, { present: "abc", lost: "de" }, "lost stores count until they are written off"],
  [false, { present: "abcd", quorum: 1, formerQuorum: 2 }, "new writes have only the lower quorum"],
  [true, { present: "abc", quorum: 3 }, "two away cannot hide three copies"],
  [true, { present: "de", zones: "xxxyz" }, "one zone cannot hide two"],
]);

test(
  "a mirror goes by the lowest quorum that it has heard of",
  table,
  (row, present) =>
    isMirrorComplete(
      rosterOf(row),
      present.map((id) => ({ id, quorum: row.told?.[id], zonesSince: row.since?.[id] })),
    ),
  [
    [true, { present: "abcd" }, "one is away"],
    [false, { present: "abc" }, "a quorum is away"],
    [false, { present: "abcd", told: { a: 1, b: 2 } }, "one store has heard of a lower quorum"],
    [false, { present: "abc", told: { a: 3, b: 3, c: 3 } }, "a higher one is taken only from the leader"],
    [true, { present: "de", zones: "xxxyz", since: { d: 7, e: 7 } }, "one zone is away"],
    [false, { present: "de", zones: "xxxyz", since: { d: 7 } }, "one store has heard that the promise has ended"],
    [false, { present: "de", zones: "xxxyz", since: { d: 9, e: 9 } }, "it was made again, perhaps for other zones"],
    [false, { present: "abc", lost: "de" }, "only a leader gives stores up"],
    [false, { stores: "a", present: "a" }, "an emptied oracle"],
    [true, { stores: "a", present: "a", told: { a: 1 } }, "lowered to fit the one store that there is"],
  ],
);

test(
  "recovery does without fewer than a quorum",
  table,
  (row, present) => sufficesForRecovery(rosterOf(row), present),
  [
    [true, { present: "abcd" }, "one was not asked"],
    [false, { present: "abc" }, "a quorum was not"],
    [true, { present: "de", zones: "xxxyz" }, "one zone was not"],
    [false, { present: "aabc" }, "a store that is named twice counts once"],
    [false, { present: "abcd", quorum: 1, formerQuorum: 2 }, "the quorum was lowered"],
  ],
);

test("/minver is disproved by the highest quorum", table, (row, present) => disprovesMinver(rosterOf(row), present), [
  [false, { present: "a" }, "one store may have missed the round"],
  [true, { present: "ab" }, "two cannot have"],
  [false, { present: "aa" }, "a store that is named twice counts once"],
  [false, { present: "a", quorum: 1, formerQuorum: 2 }, "the round may be from before a lowering"],
  [true, { present: "ab", quorum: 1, formerQuorum: 2 }, "even then it left out only one"],
  [false, { present: "ab", quorum: 3, formerQuorum: 2 }, "the round may be from after a raise"],
]);

test("a round may leave out the largest zones, one fewer than the quorum", (t) => {
  const rosters = [{}, { zones: "xyyzz" }, { zones: "wxxxy" }, { zones: "wxxyz", quorum: 3 }];
  t.deepEqual(rosters.map(rosterOf).map(mostLeftOut), [1, 2, 3, 3]);
});

test("whatever a write quorum holds is in sight of a complete view or mirror, a round and a recovery", (t) => {
  const someStores = fc.subarray([..."abcde"]);
  const rows = fc.record({
    quorum: fc.integer({ min: 1, max: 3 }),
    zones: fc.constantFrom(undefined, "xxyyz", "xxxyz", "xyzz"),
  });
  const property = fc.property(someStores, someStores, rows, (holders, present, row) => {
    if (!makeQuorum(row, holders) || holders.some((id) => present.includes(id))) return;
    const roster = rosterOf(row);
    const mirrored = present.map((id) => ({ id, zonesSince: roster.zonesSince }));
    t.false(isViewComplete(termOf(row), present));
    t.false(isMirrorComplete(roster, mirrored));
    t.false(reachesEveryFile(roster, present));
    t.false(sufficesForRecovery(roster, present));
  });
  fc.assert(property, { seed: 1, numRuns: 4000 });
});
