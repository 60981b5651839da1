import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { program } from "commander";
import { integerBetween } from "#cli/arguments/values.js";
import { LAST_RELEASE } from "../../integration/release/released-commits.js";
import { runProgram } from "../../integration/support/programs.js";
import { buildRelease } from "../../scripts/build-release.js";
import { someOf } from "../support/flags.js";
import { describeHardware } from "../support/hardware.js";
import { withScratch } from "../support/scratch.js";
import { formatChart } from "./chart.js";
import { formatReport } from "./report.js";
import { againstPeers, mediansOf, throughGateway, underDelay } from "./summary.js";
import { LARGE_ONLY, PROXIED, SYSTEMS, THROUGH_GATEWAY } from "./systems/index.js";

const CLIENT = fileURLToPath(new URL("client.js", import.meta.url));
const PHASES = ["small", "medium", "large", "tree", "gateway", "delay"];

const settings = program
  .name("npm run bench --")
  .description(
    "Gives Cairn, its mount, its last release, plain files, MooseFS and GlusterFS the same work in turn. The data goes under TMPDIR.",
  )
  .option("--systems <names>", "which systems take part", someOf(Object.keys(SYSTEMS)), Object.keys(SYSTEMS))
  .option(
    "--phases <names>",
    "files by size, commands on a tree, and the large file through S3 and delayed",
    someOf(PHASES),
    PHASES,
  )
  .option("--runs <count>", "turns for each system, each on new servers", integerBetween(1, 100), 3)
  .option("--batches <count>", "batches of small files; the first and last are shown", integerBetween(1, 100), 3)
  .option(
    "--small-files <count>",
    "files in a batch; there are a third as many of 128 KiB, and a tenth of 1 MiB",
    integerBetween(1, 1_000_000),
    3000,
  )
  .option("--tree-files <count>", "files in the tree", integerBetween(1, 1_000_000), 10_000)
  .option("--callers <count>", "calls under way at once", integerBetween(1, 1024), 16)
  .option("--large-mib <size>", "the size of the large file", integerBetween(1, 65_536), 512)
  .option("--profile <folder>", "write a V8 CPU profile of each measure, for each thread of the client and servers")
  .option("--chart <file>", "draw the rates by file size, as SVG")
  .option("--json", "print everything, with each run's own figures, as JSON")
  .parse()
  .opts();

function takeTurn({ name, phases }, releaseBuild) {
  // So that no turn pays for what the one before left unwritten.
  spawnSync("sync");
  return withScratch(async (directory) => {
    const turn = JSON.stringify({ name, directory, settings: { ...settings, phases, releaseBuild } });
    const [command, ...args] = [...(SYSTEMS[name]?.launcher ?? []), process.execPath, CLIENT, turn];
    // Each file system call takes a thread, and plain files make three calls for each caller.
    const env =
      ["disk", "mount"].includes(name) || SYSTEMS[name]?.peer ? { UV_THREADPOOL_SIZE: `${3 * settings.callers}` } : {};
    return (await runProgram(command, args, { env, cwd: process.cwd() })).json[0];
  });
}

const sizes = settings.phases.filter((phase) => ["small", "medium", "large"].includes(phase));
const hasTree = (name) => settings.phases.includes("tree") && SYSTEMS[name].hasCommand;
const chosen = settings.systems.filter((name) => sizes.length > 0 || hasTree(name));
const leftOut = Object.fromEntries(chosen.map((name) => [name, SYSTEMS[name].obstacle?.()]).filter(([, why]) => why));
const systems = chosen.filter((name) => !leftOut[name]);
const variants = (phase, group) =>
  settings.phases.includes(phase) && settings.systems.includes("cairn") ? Object.keys(group) : [];
const turnsOf = (names, phases) => (phases.length > 0 ? names.map((name) => ({ name, phases })) : []);
// The gateway's turns come right after the library's, with which they are compared.
const turns = [
  ...turnsOf(
    systems.filter((name) => name === "cairn"),
    sizes,
  ),
  ...turnsOf(variants("gateway", THROUGH_GATEWAY), ["large"]),
  ...turnsOf(
    systems.filter((name) => name !== "cairn"),
    sizes,
  ),
  ...turnsOf(systems.filter(hasTree), ["tree"]),
  ...turnsOf(variants("delay", PROXIED), ["large"]),
];

const runs = {};
await withScratch(async (scratch) => {
  const releaseBuild = join(scratch, "release");
  if (systems.includes("release")) buildRelease(LAST_RELEASE, releaseBuild);
  for (let run = 0; run < settings.runs; run++)
    for (const turn of turns) {
      const { name, phases } = turn;
      console.error(
        `Run ${run + 1} of ${settings.runs}: ${(SYSTEMS[name] ?? LARGE_ONLY[name]).title}, ${phases.join(", ")}`,
      );
      (runs[name] ??= [])[run] = { ...runs[name][run], ...(await takeTurn(turn, releaseBuild)) };
    }
});

const medians = mediansOf(runs);
const peers = systems.filter((name) => SYSTEMS[name].peer);
const comparisons = {
  ratios: againstPeers(medians, peers),
  mountRatios: againstPeers(medians, peers, "mount"),
  gateway: throughGateway(medians, variants("gateway", THROUGH_GATEWAY)),
  delay: underDelay(medians),
};
const report = { hardware: describeHardware(), settings, leftOut, medians, ...comparisons, runs };
console.log(settings.json ? JSON.stringify(report) : formatReport(report));
if (settings.chart) writeFileSync(settings.chart, formatChart(report));
