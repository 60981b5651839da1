// Preloaded into every thread. It records a CPU profile for as long as the control file names one.
const { readFileSync, watch, writeFileSync } = require("node:fs");
const { Session } = require("node:inspector");
const { basename } = require("node:path");
const { isMainThread } = require("node:worker_threads");

const control = process.env.BENCH_PROFILE_CONTROL;
const session = new Session();
let recording = "";

function role() {
  const [, script, command] = process.argv;
  if (!isMainThread) return "worker";
  return basename(script) === "cairn.js" ? command : basename(script, ".js");
}

/** The file goes with the scratch folder, at any moment. */
function readControl() {
  try {
    return readFileSync(control, "utf8");
  } catch {
    return "";
  }
}

function record(wanted) {
  if (wanted === recording) return;
  if (recording)
    session.post("Profiler.stop", (_, { profile }) =>
      writeFileSync(`${recording}.${role()}-${process.pid}.cpuprofile`, JSON.stringify(profile)),
    );
  recording = wanted;
  if (recording) session.post("Profiler.start");
}

session.connect();
session.post("Profiler.enable");
watch(control, () => record(readControl())).unref();
record(readControl());
// A command ends before its measure does.
process.once("exit", () => record(""));
