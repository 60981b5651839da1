import { setTimeout as sleep } from "node:timers/promises";
import { COPY_PATH, Workload } from "../history/workload.js";
import { seededRandom } from "./random.js";
import { eventually } from "./wait.js";

const PATHS = Array.from({ length: 6 }, (_, index) => `/load/${index}`);
const LONGEST_THINK_MS = 30;

/** Makes every kind of call through these clients until `finish`, and takes any call that fails for a fault. */
export function startLoad(t, clients) {
  const workload = new Workload({ random: seededRandom(t.title), now: () => performance.now(), paths: PATHS });
  let running = true;
  let fault;
  const work = async (cairn, index) => {
    while (running) {
      await workload.step(cairn, `client${index}`);
      if (workload.lastFailure) throw workload.lastFailure;
      await sleep(workload.random() * LONGEST_THINK_MS);
    }
  };
  const ended = Promise.all(clients.map((...client) => work(...client).catch((error) => (fault ??= error))));
  t.teardown(() => (running = false));

  return {
    /** Waits until this many more calls have succeeded. */
    async goOn(calls = 20) {
      const wanted = workload.counts.succeeded + calls;
      await eventually(() => fault || workload.counts.succeeded >= wanted, { what: "calls to succeed" });
      if (fault) throw fault;
    },

    /** Checks the history, and resolves to the counts of the calls' outcomes. */
    async finish() {
      running = false;
      await ended;
      if (fault) throw fault;
      for (const path of [...PATHS, COPY_PATH]) await workload.call("read", clients[0], path, "final");
      workload.check();
      return workload.counts;
    },
  };
}
