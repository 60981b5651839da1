import test from "ava";
import fc from "fast-check";
import { toleranceOf } from "#client/admin/tolerance.js";

/** `layout` has each store's zone. A capital is one that is away, and those in `gone` are written off as well. */
function snapshotOf(layout, { byZone = true, quorum = 2, gone = "" } = {}) {
  const stores = [...layout].map((letter, index) => {
    const zone = letter.toLowerCase();
    const state = letter === zone ? "up" : gone.includes(zone) ? "gone" : "away";
    return { id: `s${index}`, address: "", zone: zone === "-" ? "" : zone, state };
  });
  const storeIds = stores.filter(({ state }) => state !== "gone").map(({ id }) => id);
  const state = { term: {}, storeIds, quorum, zonesSince: byZone ? 1n : 0n, sites: stores, spared: [] };
  return {
    status: { state, stores, complete: true, standbys: [{}] },
    stats: new Map(stores.map(({ id }) => [id, {}])),
  };
}

test("it says what can be lost, and names what is missing", (t) => {
  for (const [layout, options, summary, missing = []] of [
    ["aabbcc", {}, "any one zone"],
    ["aabbcc", { byZone: false }, "any one store, but not a whole zone"],
    ["---", { byZone: false }, "any one store"],
    ["aabcde", { quorum: 3 }, "any 2 zones"],
    ["aAbbcc", {}, "nothing more", ["the store s1"]],
    ["AAbbcc", {}, "nothing more", ["the zone a (s0, s1)"]],
    ["AAbbcc", { gone: "a" }, "any one store, but not a whole zone", ["the zone a (s0, s1)"]],
    ["AAbcc", { gone: "a" }, "nothing more", ["the zone a (s0, s1)"]],
  ])
    t.like(toleranceOf(snapshotOf(layout, options)), { summary, missing }, layout);
});

test("it says when writes fail already", (t) => {
  t.is(toleranceOf(snapshotOf("AAbbcc")).writeBlocker, undefined);
  t.is(toleranceOf(snapshotOf("AABBcc")).writeBlocker, "a write needs 2 zones, and 1 can take one");
  t.is(toleranceOf(snapshotOf("AAa", { byZone: false })).writeBlocker, "a write needs 2 stores, and 1 can take one");
});

function* subsetsOf(items, size) {
  if (size === 0) yield [];
  else
    for (const [index, item] of items.entries())
      for (const rest of subsetsOf(items.slice(index + 1), size - 1)) yield [item, ...rest];
}

test("its counts are those of trying every set of failures", (t) => {
  const layouts = fc.string({ unit: fc.constantFrom(..."aabbccddeeAB"), minLength: 2, maxLength: 9, size: "max" });
  const property = fc.property(layouts, fc.boolean(), fc.integer({ min: 1, max: 3 }), (layout, byZone, quorum) => {
    const snapshot = snapshotOf(layout, { byZone, quorum });
    const { stores } = snapshot.status;
    const up = stores.filter(({ state }) => state === "up");
    const count = (some) => new Set(some.map(({ id, zone }) => (byZone ? zone : id))).size;
    const works = (failed) => {
      const left = up.filter((store) => !failed.includes(store));
      return count(left) >= quorum && count(stores.filter((store) => !left.includes(store))) < quorum;
    };
    const mostOf = (units) => {
      let most = 0;
      while (most < units.length && [...subsetsOf(units, most + 1)].every((some) => works(some.flat()))) most++;
      return most;
    };
    const zones = [...new Set(up.map(({ zone }) => zone))].map((name) => up.filter(({ zone }) => zone === name));
    t.like(toleranceOf(snapshot), { stores: mostOf(up), zones: mostOf(zones) });
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
