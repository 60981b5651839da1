// npm run fuzz -- [--duration 20s] [--from SEED] [NAME...]    gives each parser that long, under caps on time and memory
import { once } from "node:events";
import { parseArgs } from "node:util";
import { isMainThread, Worker, workerData } from "node:worker_threads";
import { duration, integerBetween } from "#cli/arguments/values.js";
import { MiB } from "#core/limits.js";
import { fuzz } from "./fuzz.js";
import { TARGETS } from "./targets.js";

const HEAP_MIB = 128;
const RESIDENT_BYTES = 768 * MiB;
const ONE_INPUT_MS = 2000;

async function work({ name, from, durationMs, current }) {
  const counts = { accepted: 0, refused: 0, slowestMs: 0 };
  const endMs = performance.now() + durationMs;
  for (let seed = from, startMs; (startMs = performance.now()) < endMs; seed++) {
    Atomics.store(current, 0, seed);
    counts[await fuzz(name, seed)]++;
    counts.slowestMs = Math.max(counts.slowestMs, Math.round(performance.now() - startMs));
  }
  console.log(`${name}: ${JSON.stringify(counts)}`);
}

/** In a thread of its own, since a parser that spins cannot stop itself. */
async function supervise(job) {
  const current = new Int32Array(new SharedArrayBuffer(4));
  const options = { workerData: { ...job, current }, resourceLimits: { maxOldGenerationSizeMb: HEAP_MIB } };
  const worker = new Worker(new URL(import.meta.url), options);
  let last;
  const watchdog = setInterval(() => {
    const seed = Atomics.load(current, 0);
    if (seed === last && seed > 0) worker.emit("error", new Error(`it has taken over ${ONE_INPUT_MS} ms`));
    else if (process.memoryUsage.rss() > RESIDENT_BYTES) worker.emit("error", new Error("it takes too much memory"));
    last = seed;
  }, ONE_INPUT_MS);
  const code = await once(worker, "exit").then(
    ([exitCode]) => exitCode,
    ({ message }) => message,
  );
  clearInterval(watchdog);
  if (code === 0) return;
  console.log(`${job.name} failed at seed ${current[0]}: ${code}`);
  process.exitCode = 1;
  await worker.terminate();
}

if (isMainThread) {
  const options = { duration: { type: "string", default: "20s" }, from: { type: "string", default: "1" } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  const [names, from] = [Object.keys(TARGETS), integerBetween(1, 2 ** 30)(values.from)];
  if (!positionals.every((name) => names.includes(name))) throw new Error(`The parsers are: ${names.join(", ")}.`);
  for (const name of positionals.length > 0 ? positionals : names)
    await supervise({ name, from, durationMs: duration(values.duration) });
} else await work(workerData);
