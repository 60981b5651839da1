import test from "ava";
import { againstPeers, mediansOf, underDelay } from "./summary.js";

const rates = (byMeasure) => Object.fromEntries(Object.entries(byMeasure).map(([name, rate]) => [name, { rate }]));

test("each number has a median of its own", (t) => {
  const run = (rate, p99Ms) => ({ "create-1": { rate, p99Ms } });
  t.deepEqual(mediansOf({ cairn: [run(100, 2), run(900, 3), run(200, 7)] }), { cairn: run(200, 3) });
});

test("Cairn is set against the better peer of each measure, and never against plain files", (t) => {
  const medians = {
    cairn: rates({ "write-large": 125, "create-3": 700 }),
    disk: rates({ "write-large": 999, "create-3": 999 }),
    one: rates({ "write-large": 100, "create-3": 50 }),
    two: rates({ "write-large": 50, "create-3": 100 }),
  };
  t.deepEqual(againstPeers(medians, ["one", "two"]), {
    "write-large": { peer: "one", ratio: 1.25 },
    "create-3": { peer: "two", ratio: 7 },
  });
  t.deepEqual(againstPeers(medians, []), {});
});

test("the delayed upload is set against the one through the same proxy", (t) => {
  const upload = (rate) => rates({ "write-large": rate });
  const medians = { cairn: upload(400), undelayed: upload(100), delayed: upload(40) };
  t.is(underDelay(medians), 0.4);
});
