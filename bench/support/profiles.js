import { mkdirSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const require = createRequire(import.meta.url);
const PROFILER = require.resolve("./profiler.cjs");
/** For every process to start its profiler, or to write its profile. */
const SWITCH_MS = 700;

/**
 * Gives `profiled(name, work)`. With a directory, that leaves a profile of `work` there for this process, and for each
 * thread of the Node processes that it starts from now on.
 */
export function profilesIn(directory, scratch) {
  if (!directory) return (_, work) => work();
  const control = join(scratch, "profile-control");
  mkdirSync(directory, { recursive: true });
  writeFileSync(control, "");
  process.env.BENCH_PROFILE_CONTROL = control;
  process.env.NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ""} --require ${JSON.stringify(PROFILER)}`;
  require(PROFILER);
  const record = (prefix) => (writeFileSync(control, prefix), sleep(SWITCH_MS));
  return async (name, work) => {
    await record(resolve(directory, name));
    try {
      return await work();
    } finally {
      await record("");
    }
  };
}
