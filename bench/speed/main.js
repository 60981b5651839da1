import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { program } from "commander";
import { integerBetween } from "#cli/arguments/values.js";
import { runProgram } from "../../integration/support/programs.js";
import { someOf } from "../support/flags.js";
import { describeHardware } from "../support/hardware.js";
import { withScratch } from "../support/scratch.js";
import { formatReport } from "./report.js";
import { againstPeers, mediansOf, throughGateway, underDelay } from "./summary.js";
import { LARGE_ONLY, PROXIED, SYSTEMS, THROUGH_GATEWAY } from "./systems/index.js";

const CLIENT = fileURLToPath(new URL("client.js", import.meta.url));
const PHASES = ["small", "large", "gateway", "delay"];

const settings = program
  .name("npm run bench --")
  .description("Gives Cairn, plain files, MooseFS and GlusterFS the same work in turn. The data goes under TMPDIR.")
  .option("--systems <names>", "which systems take part", someOf(Object.keys(SYSTEMS)), Object.keys(SYSTEMS))
  .option("--phases <names>", "small files, the large file, and that through S3 and delayed", someOf(PHASES), PHASES)
  .option("--runs <count>", "turns for each system, each on new servers", integerBetween(1, 100), 3)
  .option("--batches <count>", "batches of small files; the first and last are shown", integerBetween(1, 100), 3)
  .option("--small-files <count>", "files in a batch", integerBetween(1, 1_000_000), 3000)
  .option("--callers <count>", "calls under way at once", integerBetween(1, 1024), 16)
  .option("--large-mib <size>", "the size of the large file", integerBetween(1, 65_536), 512)
  .option("--profile <folder>", "write a V8 CPU profile of each measure, for each thread of the client and servers")
  .option("--json", "print everything, with each run's own figures, as JSON")
  .parse()
  .opts();

function takeTurn(name) {
  const phases = name in LARGE_ONLY ? ["large"] : settings.phases;
  // So that no turn pays for what the one before left unwritten.
  spawnSync("sync");
  return withScratch(async (directory) => {
    const turn = JSON.stringify({ name, directory, settings: { ...settings, phases } });
    const [command, ...args] = [...(SYSTEMS[name]?.launcher ?? []), process.execPath, CLIENT, turn];
    // Each file system call takes a thread, and plain files make three calls for each caller.
    const env = name === "cairn" || name in LARGE_ONLY ? {} : { UV_THREADPOOL_SIZE: `${3 * settings.callers}` };
    return (await runProgram(command, args, { env, cwd: process.cwd() })).json[0];
  });
}

const chosen = settings.phases.some((phase) => phase === "small" || phase === "large") ? settings.systems : [];
const leftOut = Object.fromEntries(chosen.map((name) => [name, SYSTEMS[name].obstacle?.()]).filter(([, why]) => why));
const systems = chosen.filter((name) => !leftOut[name]);
const variants = (phase, group) =>
  settings.phases.includes(phase) && settings.systems.includes("cairn") ? Object.keys(group) : [];
// The gateway's turns come right after the library's, with which they are compared.
const turns = [
  ...systems.filter((name) => name === "cairn"),
  ...variants("gateway", THROUGH_GATEWAY),
  ...systems.filter((name) => name !== "cairn"),
  ...variants("delay", PROXIED),
];

const runs = {};
for (let run = 1; run <= settings.runs; run++)
  for (const name of turns) {
    console.error(`Run ${run} of ${settings.runs}: ${(SYSTEMS[name] ?? LARGE_ONLY[name]).title}`);
    (runs[name] ??= []).push(await takeTurn(name));
  }

const medians = mediansOf(runs);
const peers = systems.filter((name) => SYSTEMS[name].peer);
const comparisons = {
  ratios: againstPeers(medians, peers),
  gateway: throughGateway(medians, variants("gateway", THROUGH_GATEWAY)),
  delay: underDelay(medians),
};
const report = { hardware: describeHardware(), settings, leftOut, medians, ...comparisons, runs };
console.log(settings.json ? JSON.stringify(report) : formatReport(report));
