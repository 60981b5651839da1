import { program } from "commander";
import { duration, integerBetween, size } from "#cli/arguments/values.js";
import { splitList } from "#core/values/text.js";
import { KiB } from "#core/limits.js";
import { INLINE_BYTES } from "#filestore/blobs/blocks.js";
import { startZooKeeper } from "../../integration/support/zookeeper.js";
import { someOf } from "../support/flags.js";
import { describeHardware } from "../support/hardware.js";
import { profilesIn } from "../support/profiles.js";
import { withScratch } from "../support/scratch.js";
import { failover, repair, returningStore } from "./failures.js";
import { formatReport } from "./report.js";
import { withSeededCluster } from "./rig.js";
import { DEFAULT_SEEDS } from "./seed.js";
import { calls, coldStart, collection, glob, memory } from "./serving.js";
import { judge } from "./targets.js";

/** They run in this order, on one cluster for each size. */
const PHASES = { start: coldStart, memory, calls, glob, collection, return: returningStore, failover };
const NAMES = [...Object.keys(PHASES), "repair"];

const sizes = (text) => splitList(text).map(integerBetween(300, 100_000_000));
const fileBytes = (text) => integerBetween(1, INLINE_BYTES)(String(size(text)));

const settings = program
  .name("npm run bench:scale --")
  .description("Measures a cluster of three stores that holds many files. The data goes under TMPDIR.")
  .option("--files <counts>", "the sizes to compare", sizes, [100_000, 1_000_000])
  .option("--phases <names>", "what to measure", someOf(NAMES), NAMES)
  .option("--file-bytes <size>", "the size of a seeded file", fileBytes, 100)
  .option("--calls <count>", "timed creates and pages; there are four times as many stats", integerBetween(1, 1e6), 500)
  .option("--rest <duration>", "how long servers lie idle before their memory is read", duration, 20_000)
  .option("--heartbeat <duration>", "the servers' heartbeat, which sets how soon a store is dropped", duration, 2000)
  .option("--session-timeout <duration>", "the nameservers' ZooKeeper session, if not the default")
  .option("--seeds <folder>", "where seeded indexes are kept between runs", DEFAULT_SEEDS)
  .option("--profile <folder>", "write a V8 CPU profile of each phase, for each thread of the client and servers")
  .option("--json", "print everything as JSON")
  .parse()
  .opts();

async function measure(zooKeeper, profiled, files, withRepair) {
  const phases = {};
  const run = async (name, phase, rig) => {
    phases[name] = await profiled(`${files}.${name}`, () => phase(rig));
    const rounded = (_, value) => (typeof value === "number" ? Number(value.toFixed(2)) : value);
    console.error(`${files} files, ${name}: ${JSON.stringify(phases[name], rounded)}`);
  };
  if (settings.phases.some((name) => name in PHASES))
    await withSeededCluster(zooKeeper, { ...settings, files }, async (rig) => {
      for (const [name, phase] of Object.entries(PHASES))
        if (name === "start" || settings.phases.includes(name)) await run(name, phase, rig);
    });
  if (withRepair)
    await withSeededCluster(zooKeeper, { ...settings, files, fileBytes: KiB, phases: [] }, async (rig) => {
      await coldStart(rig);
      await run("repair", repair, rig);
    });
  return { files, phases };
}

const results = [];
const zooKeeper = await startZooKeeper();
try {
  await withScratch(async (scratch) => {
    const profiled = profilesIn(settings.profile, scratch);
    for (const files of settings.files.toSorted((a, b) => a - b))
      results.push(
        await measure(zooKeeper, profiled, files, results.length === 0 && settings.phases.includes("repair")),
      );
  });
} finally {
  await zooKeeper.stop();
}
const report = { hardware: describeHardware(), settings, results, rows: judge(results) };
console.log(settings.json ? JSON.stringify(report) : formatReport(report));
