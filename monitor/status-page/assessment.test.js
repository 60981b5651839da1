import test from "ava";
import { assess } from "#monitor/status-page/assessment.js";

/** `states` has a word for each store; "full" is one that is up with no room. `zones` has a letter for each. */
function clusterOf(states, { entries = 0, unavailable = 0, ruined = 0, fewest, ...rest } = {}) {
  const { zones = "" } = rest;
  const stores = states
    .split(" ")
    .filter(Boolean)
    .map((state) => (state === "full" ? { state: "up", freeBytes: 0 } : { state, freeBytes: 1 }))
    .map((store, index) => ({ ...store, zone: zones[index], address: `s${index}` }));
  const shortfall = { entries, unavailable, ruined, worst: entries > 0 ? [{ soundCopies: fewest }] : [] };
  return {
    replicas: 3,
    quorum: 2,
    complete: true,
    problem: "",
    files: 9,
    stores,
    shortfall,
    zoneQuorum: zones !== "",
    rebalance: { poorlySpread: 0 },
    ...rest,
  };
}

const CASES = [
  ["up up up", {}, "safe: Data is safe: Every file has 3 sound copies."],
  ["up up up", { files: 0 }, "safe: Data is safe: There are no files yet; each will get 3 copies."],
  ["up up up gone drained", {}, "safe: Data is safe: Every file has 3 sound copies, though 1 store is missing."],
  ["up up up silent", {}, "degraded: Degraded: The store s3 does not answer."],
  [
    "up up up away",
    { entries: 1200, fewest: 2 },
    "degraded: Degraded: The store s3 is down. 1,200 files and revisions have fewer than 3 sound copies.",
  ],
  [
    "up up silent silent silent silent",
    { zones: "abcccc" },
    "degraded: Degraded: The stores s2, s3, s4 and 1 more do not answer.",
  ],
  ["up up", { files: 0 }, "degraded: Too few stores: With 2 stores up, new files get 2 of their 3 copies."],
  ["up up full", {}, "degraded: Out of space: With 1 store full, new files get 2 of their 3 copies."],
  ["up full full", {}, "degraded: Out of space: With 2 stores full, writes fail."],
  ["up", { replicas: 1, quorum: 1 }, "degraded: No redundancy: The cluster keeps one copy of each file."],
  [
    "up up up",
    { entries: 2, fewest: 1 },
    "danger: Data is at risk: 2 files and revisions have fewer than 3 sound copies; the worst has 1.",
  ],
  [
    "up up silent",
    { entries: 1, fewest: 2 },
    "danger: Data is at risk: The store s2 does not answer. 1 file or revision has fewer than 3 sound copies.",
  ],
  ["up up silent silent silent", {}, "danger: Files may be unavailable: The stores s2, s3 and s4 do not answer."],
  ["up up up", { entries: 1, fewest: 0, ruined: 1 }, "danger: Files are damaged: 1 file has no sound copy."],
  [
    "up up away away away",
    { entries: 4, fewest: 0, unavailable: 2 },
    "danger: Files are unavailable: 2 files are only on stores that are away.",
  ],
  ["up away away", { entries: 9, fewest: 1 }, "danger: Too few stores: Writing takes 2 stores, and 1 is up."],
  ["", { complete: false, files: 0 }, "danger: Too few stores: Writing takes 2 stores, and 0 are up."],
  [
    "up up up away away",
    { complete: false },
    "danger: Too many stores are down: The stores s3 and s4 are absent, so files may be missing or out of date.",
  ],
  ["up up silent silent silent", { zones: "abccc" }, "degraded: Degraded: The stores s2, s3 and s4 do not answer."],
  [
    "up up silent silent silent",
    { zones: "abccc", rebalance: { poorlySpread: 1 } },
    "danger: Data is at risk: The stores s2, s3 and s4 do not answer.",
  ],
  ["up up up gone", { zones: "aabc" }, "degraded: Too few zones: With 2 zones up, some copies of each file share one."],
  ["up up up away gone", { zones: "aaabc" }, "danger: Too few zones: Writing takes 2 zones, and 1 is up."],
  ["up up up full full", { zones: "aaabc" }, "degraded: Out of space: With 2 stores full, writes fail."],
  [
    "",
    { stores: [{ warning: "…", address: "a:1" }, {}, {}].map((store) => ({ ...store, state: "up", freeBytes: 1 })) },
    "degraded: A disk may be missing: The store at a:1 is new, where another kept its files.",
  ],
  ["up up up", { problem: "/roster is behind" }, "danger: Not serving: The leader refuses: /roster is behind."],
];

test("the assessment is the worst thing that is true, with what to do about it", (t) => {
  for (const [states, rest, expected] of CASES) {
    const { level, title, reason, remedy } = assess(clusterOf(states, rest));
    t.is([level, title, reason].join(": "), expected);
    t.is(remedy === undefined, level === "safe", expected);
  }
});
