// Keeps the benchmarks working. The sizes are too small for their timings to mean anything.
import test from "ava";
import { temporaryDirectory } from "../integration/support/cluster.js";
import { toFlags } from "../integration/support/processes.js";
import { runProgram } from "../integration/support/programs.js";
import { formatReport as formatScale } from "./scale/report.js";
import { formatChart } from "./speed/chart.js";
import { formatReport as formatSpeed } from "./speed/report.js";

async function reportOf(script, flags) {
  return (await runProgram(process.execPath, ["--expose-gc", script, ...toFlags({ ...flags, json: true })])).json[0];
}

test("the speed benchmark gives a rate for every measure", async (t) => {
  const sizes = { runs: 1, batches: 1, smallFiles: 20, treeFiles: 20, largeMib: 1 };
  const report = await reportOf("bench/speed/main.js", {
    systems: "cairn",
    phases: "small,medium,large,tree,gateway",
    ...sizes,
  });
  const { cairn } = report.medians;
  for (const name of ["write-large", "read-large", "create-1", "read-1", "delete-1", "create-128-kib", "read-1-mib"])
    t.true(cairn[name].rate > 0, name);
  t.regex(formatSpeed(report), /Write one 1 MiB file +\| [\d.,]+ MiB\/s/);
  t.is(formatChart(report).match(/<rect x=/g).length, 8);
  t.regex(formatSpeed(report), /`mv` of the folder +\| [\d.]+ s/);
  t.regex(formatSpeed(report), /The AWS SDK, as it comes( +\| [\d.,]+ MiB\/s +\| [\d.]+x){2} +\| [\d.]+ MiB/);
});

test("the scale benchmark serves its seeded files, and counts what a round and a return write", async (t) => {
  const phases = "memory,calls,glob,collection,return,failover";
  const flags = {
    files: 300,
    phases,
    calls: 2,
    rest: "1ms",
    heartbeat: "500ms",
    sessionTimeout: "2s",
    seeds: await temporaryDirectory(t),
  };
  const report = await reportOf("bench/scale/main.js", flags);
  t.like(report.results[0].phases, { collection: { rowsWritten: 0 }, return: { copies: 70, rowsRewritten: 0 } });
  t.true(report.rows.every(({ values }) => values[0] === true || Number.isFinite(values[0])));
  t.regex(formatScale(report), /Live rows that it wrote +\| 0 +\| 0 +\| met/);
});

test("the history benchmark compares every measure, and weighs a revision", async (t) => {
  const { rates, memoryBytes } = await reportOf("bench/history/main.js", {
    batches: 1,
    smallFiles: 20,
    revisions: 20_000,
  });
  t.deepEqual(Object.keys(rates), ["create", "overwrite", "list", "delete"]);
  t.true(Object.values(rates).every(({ ratio }) => ratio > 0));
  t.true(memoryBytes > 50);
});
