// npm run chaos -- [--duration 10m] [--seed N] [--verbose]
import { parseArgs } from "node:util";
import { duration, integerBetween } from "#cli/arguments/values.js";
import { runChaos } from "./chaos.js";

/** A long run is several clusters, so that a fault is reported soon and with a short history. */
const LONGEST_CLUSTER_MS = 5 * 60_000;

const { values } = parseArgs({
  options: {
    duration: { type: "string", default: "5m" },
    seed: { type: "string", default: "1" },
    verbose: { type: "boolean" },
  },
});

let leftMs = duration(values.duration);
for (let seed = integerBetween(0, 2 ** 32)(values.seed); leftMs > 0; seed++, leftMs -= LONGEST_CLUSTER_MS) {
  const shape = {
    seed,
    zooKeepers: seed % 2 === 1 ? 3 : 1,
    stores: (seed % 2 === 1 ? 4 : 3) + (seed % 3),
    durationMs: Math.min(leftMs, LONGEST_CLUSTER_MS),
  };
  const lines = [];
  try {
    const result = await runChaos({ ...shape, log: values.verbose ? console.log : (line) => lines.push(line) });
    console.log(`Passed ${JSON.stringify({ ...shape, ...result })}`);
  } catch (error) {
    console.log(`${lines.join("\n")}\nFailed ${JSON.stringify(shape)}: ${error.stack}`);
    process.exitCode = 1;
  }
}
