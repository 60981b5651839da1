import { setImmediate } from "node:timers/promises";
import test from "ava";
import { deferred, SharedRun } from "#core/async.js";

test("callers share a run only if it begins after their calls, and share its failure too", async (t) => {
  const runs = [];
  const shared = new SharedRun(() => (runs.push(deferred()), runs.at(-1).promise));
  const first = shared.run();
  await setImmediate();
  const later = [shared.run(), shared.run()];
  runs[0].resolve();
  await first;
  await setImmediate();
  runs[1].reject(new Error("It failed."));
  for (const outcome of later) await t.throwsAsync(outcome, { message: "It failed." });
  t.is(runs.length, 2);
});
