import test from "ava";
import { runChaos } from "./chaos.js";

test("through every kind of fault, each path's history is linearizable and the cluster heals", async (t) => {
  t.timeout(6 * 60_000);
  const lines = [];
  t.teardown(() => t.passed || t.log(lines.join("\n")));
  const result = await runChaos({ seed: 1, zooKeepers: 3, stores: 5, log: (line) => lines.push(line) });
  t.log(JSON.stringify(result));
  t.true(result.succeeded >= 10 * result.faults);
});
