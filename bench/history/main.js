import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { program } from "commander";
import { integerBetween } from "#cli/arguments/values.js";
import { KiB } from "#core/limits.js";
import { toArray } from "../../integration/support/data.js";
import { startZooKeeper } from "../../integration/support/zookeeper.js";
import { closeCluster, defaultCluster } from "../support/cluster.js";
import { figure, table, verdict } from "../support/format.js";
import { describeHardware } from "../support/hardware.js";
import { withScratch } from "../support/scratch.js";
import { median, timeCalls, timed } from "../support/statistics.js";
import { bytesPerKeptRevision, PATH_BYTES } from "./memory.js";

const KEEP_MS = 86_400_000;
const LISTINGS = 10;
const MEASURES = {
  create: { title: "Create 1 KiB files" },
  overwrite: { title: "Overwrite them", target: 0.7 },
  list: { title: "List them" },
  delete: { title: "Delete them", target: 0.7 },
};

const settings = program
  .name("npm run bench:history --")
  .description("Gives a cluster that keeps history, and one that does not, the same work in turn.")
  .option("--batches <count>", "batches, after one to warm up, all on the same paths", integerBetween(1, 100), 9)
  .option("--small-files <count>", "files in a batch", integerBetween(1, 1_000_000), 3000)
  .option("--callers <count>", "calls under way at once", integerBetween(1, 1024), 16)
  .option("--revisions <count>", "kept revisions whose memory is measured", integerBetween(1, 1e8), 1_000_000)
  .option("--json", "print everything as JSON")
  .parse()
  .opts();

/** Resolves to files a second, by measure. */
async function runBatch(cairn) {
  const { smallFiles, callers } = settings;
  const bytes = randomBytes(KiB);
  const rateOf = async (work) => (await timeCalls(smallFiles, callers, (index) => work(`/folder/file${index}`))).rate;
  const create = await rateOf((path) => cairn.create(path, bytes));
  const overwrite = await rateOf((path) => cairn.create(path, bytes));
  const listings = [];
  for (let count = 0; count < LISTINGS; count++) {
    const { ms, result } = await timed(() => toArray(cairn.list("/folder")));
    assert.equal(result.length, smallFiles);
    listings.push((1000 * smallFiles) / ms);
  }
  return { create, overwrite, list: median(listings), delete: await rateOf((path) => cairn.delete(path)) };
}

async function compare(clusters) {
  for (const cluster of clusters) await cluster.start({ nameservers: 1, stores: 3 });
  const [plain, kept] = await Promise.all(clusters.map((cluster) => cluster.connect()));
  await kept.setFolder("/", { keepMs: KEEP_MS });
  const batches = [];
  for (let batch = 0; batch <= settings.batches; batch++) {
    const rates = {};
    // Each goes first in turn, so that neither always pays for what the other left unwritten.
    for (const [name, cairn] of Object.entries(batch % 2 === 0 ? { plain, kept } : { kept, plain }))
      rates[name] = await runBatch(cairn);
    if (batch > 0) batches.push(rates);
  }
  const { keptRevisions } = await kept.du("/folder");
  assert.equal(keptRevisions, 2 * (settings.batches + 1) * settings.smallFiles);
  const summarize = (name) => ({
    plain: median(batches.map((rates) => rates.plain[name])),
    kept: median(batches.map((rates) => rates.kept[name])),
    ratio: median(batches.map((rates) => rates.kept[name] / rates.plain[name])),
  });
  return { keptRevisions, rates: Object.fromEntries(Object.keys(MEASURES).map((name) => [name, summarize(name)])) };
}

function formatReport({ hardware, keptRevisions, rates, memoryBytes }) {
  const rows = Object.entries(MEASURES).map(([name, { title, target }]) => {
    const { plain, kept, ratio } = rates[name];
    const judged = target ? `${target}x ${verdict(ratio >= target)}` : "";
    return [title, `${figure(plain)}/s`, `${figure(kept)}/s`, `${figure(ratio)}x`, judged];
  });
  return [
    `Medians of ${settings.batches} batches on ${hardware}. By the last, the folder had ${figure(keptRevisions)} kept revisions.`,
    table(["Work", "Without history", "With it", "Ratio", "Target"], rows),
    `A nameserver holds ${figure(memoryBytes)} bytes for each kept revision of a path of ${PATH_BYTES} bytes.`,
  ].join("\n\n");
}

const zooKeeper = await startZooKeeper();
const compared = await withScratch(async (directory) => {
  const clusters = ["plain", "kept"].map((name) => defaultCluster(join(directory, name), zooKeeper));
  try {
    return await compare(clusters);
  } finally {
    await Promise.all(clusters.map(closeCluster));
  }
}).finally(() => zooKeeper.stop());
const report = {
  hardware: describeHardware(),
  ...compared,
  memoryBytes: await bytesPerKeptRevision(settings.revisions),
};
console.log(settings.json ? JSON.stringify(report) : formatReport(report));
