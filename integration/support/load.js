import { setTimeout as sleep } from "node:timers/promises";
import { COPY_PATH, MIXES, Workload } from "../history/workload.js";
import { seededRandom } from "./random.js";
import { eventually } from "./wait.js";

const PATHS = Array.from({ length: 6 }, (_, index) => `/load/${index}`);
const LONGEST_THINK_MS = 30;

/** Runs each step again and again, side by side, until `stop`. The first that fails is thrown by `until` and `stop`. */
export function keepRunning(t, steps) {
  let running = true;
  let fault;
  const repeat = async (step) => {
    while (running) await step();
  };
  const ended = Promise.all(steps.map((step) => repeat(step).catch((error) => (fault ??= error))));
  t.teardown(() => (running = false));

  return {
    async until(check, what) {
      await eventually(() => fault || check(), { what });
      if (fault) throw fault;
    },

    async stop() {
      running = false;
      await ended;
      if (fault) throw fault;
    },
  };
}

/** Makes every call of the library through these clients until `finish`, and takes any call that fails for a fault. */
export function startLoad(t, clients) {
  const workload = new Workload({
    random: seededRandom(t.title),
    now: () => performance.now(),
    paths: PATHS,
    mix: MIXES.library,
  });
  const stepOf = (cairn, index) => async () => {
    await workload.step(cairn, `client${index}`);
    if (workload.lastFailure) throw workload.lastFailure;
    await sleep(workload.random() * LONGEST_THINK_MS);
  };
  const load = keepRunning(t, clients.map(stepOf));

  return {
    /** Waits until this many more calls have succeeded. */
    goOn(calls = 20) {
      const wanted = workload.counts.succeeded + calls;
      return load.until(() => workload.counts.succeeded >= wanted, "calls to succeed");
    },

    /** Checks the history, and resolves to the counts of the calls' outcomes. */
    async finish() {
      await load.stop();
      for (const path of [...PATHS, COPY_PATH]) await workload.call("read", clients[0], path, "final");
      workload.check();
      return workload.counts;
    },
  };
}
