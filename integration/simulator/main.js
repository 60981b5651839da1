// npm run simulate -- [--seeds N | --duration 10m] [--from SEED]    runs many seeds
// npm run simulate -- --seed N [--calls]                            replays one, with its log
import { parseArgs } from "node:util";
import { duration, integerBetween } from "#cli/arguments/values.js";
import { runSeeds } from "./seeds.js";
import { simulate } from "./simulate.js";

const text = { type: "string" };
const { values } = parseArgs({
  options: { seed: text, seeds: text, from: text, duration: text, calls: { type: "boolean" } },
});

function wholeNumber(name, fallback) {
  return values[name] === undefined ? fallback : integerBetween(0, Number.MAX_SAFE_INTEGER)(values[name]);
}

if (values.seed === undefined) {
  const endMs = values.duration ? performance.now() + duration(values.duration) : Infinity;
  const from = wholeNumber("from", 1);
  const { totals, failures } = await runSeeds({
    from,
    count: wholeNumber("seeds", values.duration ? Infinity : 1000),
    keepGoing: () => performance.now() < endMs,
    onFailure: ({ seed, error }) => console.log(`Seed ${seed} failed: ${error.message}`),
    onProgress: (soFar) => soFar.seeds % 1000 === 0 && console.log(JSON.stringify(soFar)),
  });
  console.log(`Seeds ${from} to ${from + totals.seeds - 1}: ${JSON.stringify(totals)}`);
  console.log(
    failures.length === 0
      ? "No seed failed."
      : `${failures.length} failed. Replay one with: npm run simulate -- --seed ${failures[0].seed}`,
  );
  process.exitCode = failures.length === 0 ? 0 : 1;
} else {
  console.log(await simulate(wholeNumber("seed"), { log: console.log, logCalls: values.calls }));
}
