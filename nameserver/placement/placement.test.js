import test from "ava";
import { pickStores, rankStores } from "#nameserver/placement/placement.js";
import { planBareRow, planCopy, planTrim } from "#nameserver/placement/repair-plan.js";
import { seededRandom } from "../../integration/support/random.js";

const store = (name, freeBytes = 1000) => ({
  name,
  disk: { freeBytes, usedBytes: 0 },
  suspect: false,
  justFailed: false,
});
const winner = (holders, more = {}) => ({
  entry: { size: 100, tombstone: false },
  holders,
  damaged: [],
  older: undefined,
  ...more,
});
const context = (stores, more = {}) => ({
  stores,
  replicas: 3,
  quorum: { size: 2, byZone: false },
  ruined: false,
  random: seededRandom(1),
  ...more,
});

test("stores come first in proportion to their free space", (t) => {
  const [stores, random] = [[store("small", 1000), store("large", 3000)], seededRandom(1)];
  const firsts = Array.from({ length: 4000 }, () => rankStores(stores, [], random)[0].name);
  const share = firsts.filter((name) => name === "large").length / firsts.length;
  t.true(Math.abs(share - 0.75) < 0.03, `the larger store came first ${share} of the time`);
});

test("a file's present holders come before emptier stores", (t) => {
  const stores = [store("empty", 1e12), store("holder", 1)];
  t.is(rankStores(stores, [stores[1]], seededRandom(1))[0].name, "holder");
});

test("doubtful stores are taken only to make a quorum", (t) => {
  const count = { wanted: 3, needed: { size: 2, byZone: false } };
  t.deepEqual(
    pickStores(["a", "b", "c"], (name) => name === "a", count),
    ["b", "c"],
  );
  t.deepEqual(
    pickStores(["a", "b", "c"], (name) => name !== "c", count),
    ["c", "a", "b"],
  );
});

test("a repair replaces a damaged copy in place, and reads from sound copies first", (t) => {
  const [a, b, c, d] = ["a", "b", "c", "d"].map((name) => store(name));
  const plan = planCopy(winner([a, b, c], { damaged: [c] }), context([a, b, c, d]));
  t.is(plan.target, c);
  t.is(plan.sources.at(-1), c);
});

test("a file needs a store with room, but a tombstone does not", (t) => {
  const [a, b, full] = [store("a"), store("b"), store("full", 0)];
  t.is(planCopy(winner([a, b]), context([a, b, full])), undefined);
  t.deepEqual(planCopy(winner([a, b], { entry: { size: 0, tombstone: true } }), context([a, b, full])), {
    target: full,
    sources: [],
  });
});

test("a ruined file is spread as a bare row, and no further than the replica count", (t) => {
  const [a, b, c, d] = ["a", "b", "c", "d"].map((name) => store(name));
  t.deepEqual(planCopy(winner([a], { damaged: [a] }), context([a, b], { ruined: true })), { target: b, sources: [] });
  t.is(planCopy(winner([a, b, c], { damaged: [a, b, c] }), context([a, b, c, d], { ruined: true })), undefined);
});

test("trimming drops the damaged or fullest copy, and never one of too few sound ones", (t) => {
  const [a, b, c, full] = [store("a"), store("b"), store("c"), store("full", 1)];
  t.deepEqual(planTrim(winner([full, a, b, c]), 3, { size: 2, byZone: false }).drop, [full]);
  t.deepEqual(planTrim(winner([full, a, b, c], { damaged: [a] }), 3, { size: 2, byZone: false }).drop, [a]);
  t.is(planTrim(winner([full, a, b, c], { damaged: [a, b] }), 3, { size: 2, byZone: false }), undefined);
});

const BY_ZONE = { size: 2, byZone: true };
const inZones = (zones) => [...zones].map((zone, index) => ({ ...store(`${zone}${index}`), zone }));

test("a quorum of zones takes a draining or a doubtful store before a third one of the same zone", (t) => {
  const [a0, a1, a2, b] = inZones("aaab");
  const count = { wanted: 3, needed: BY_ZONE };
  const leaving = { ...b, draining: true };
  t.deepEqual(
    pickStores([a0, a1, a2, b], (other) => other === b, count),
    [a0, b, a1],
  );
  t.deepEqual(
    pickStores([a0, a1, a2, leaving], () => false, count),
    [a0, leaving, a1],
  );
});

test("a file with all its copies in one zone gets one more, and only in another", (t) => {
  const [a0, a1, a2, a3, b] = inZones("aaaab");
  const plan = (stores, quorum) => planCopy(winner([a0, a1, a2]), context(stores, { quorum }))?.target;
  t.is(plan([a3, b], BY_ZONE), b);
  t.is(plan([a3], BY_ZONE), undefined);
  t.is(plan([a3, b], { size: 2, byZone: false }), undefined);
});

test("a bare row goes to a full store only if it adds to the quorum, and no store with room would", (t) => {
  const [a0, a1, a2, b, c] = inZones("aaabc");
  a2.disk = b.disk = { freeBytes: 0, usedBytes: 1 };
  const plan = (holders, stores) => planBareRow(winner(holders), { stores, quorum: BY_ZONE })?.target;
  t.is(plan([a0], [a0, a1, a2, b]), b);
  t.is(plan([a0], [a0, b, c]), undefined);
  t.is(plan([a0, c], [a0, b, c]), undefined);
});
