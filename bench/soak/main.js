import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { program } from "commander";
import { duration } from "#cli/arguments/values.js";
import { newMount, whyNoFuse } from "../../integration/support/mount.js";
import { seededRandom } from "../../integration/support/random.js";
import { s3At } from "../../integration/support/s3.js";
import { makeSecurity } from "../../integration/support/security.js";
import { startZooKeeper } from "../../integration/support/zookeeper.js";
import { closeCluster, defaultCluster } from "../support/cluster.js";
import { figure, table } from "../support/format.js";
import { describeHardware } from "../support/hardware.js";
import { withScratch } from "../support/scratch.js";
import { setUp, stepsOf } from "./load.js";
import { MEASURES, trendOf, usageOf } from "./usage.js";

const SAMPLES = 120;

const settings = program
  .name("npm run bench:soak --")
  .description(
    "Keeps a secured cluster under steady mixed load, and fails if a server's use of anything keeps growing.",
  )
  .option("--duration <duration>", "how long; a run of under 20 minutes is still warming up", duration, 3_600_000)
  .option("--pace <duration>", "how often each kind of work begins a turn", duration, 500)
  .option("--json", "print everything, with each sample, as JSON")
  .parse()
  .opts();

/** Resolves to how many turns each step took, and to each server's samples. The first failure ends the run. */
async function soak(steps, servers) {
  const turns = {};
  const samples = Object.fromEntries(Object.keys(servers).map((name) => [name, []]));
  let running = true;
  async function repeat([name, step]) {
    for (turns[name] = 0; running; turns[name]++) await Promise.all([step(turns[name]), sleep(settings.pace)]);
  }
  async function watch() {
    for (let count = 0; running && count < SAMPLES; count++) {
      await sleep(settings.duration / SAMPLES);
      for (const [name, server] of Object.entries(servers)) samples[name].push(await usageOf(server));
    }
  }
  const work = [watch(), ...Object.entries(steps).map(repeat)];
  await Promise.race(work).finally(() => (running = false));
  await Promise.all(work);
  return { turns, samples };
}

async function run(cluster, security) {
  await cluster.start({ nameservers: 2, stores: 3 });
  const [gateway, leader, cairn] = [await cluster.addGateway(), await cluster.leader(), await cluster.connect()];
  const s3 = s3At(gateway.address, { ca: security.ca, maxAttempts: 1 });
  await setUp({ cairn, s3 });
  await cairn.mkdir("/mounted");
  const mount = whyNoFuse() ? undefined : await newMount({ nameserver: leader.address, path: "/mounted" });
  try {
    await mount?.start({}, { env: security.env({ role: "read-write" }) });
    const connect = () => cluster.connect();
    return await soak(stepsOf({ cairn, connect, s3, mount, random: seededRandom("soak") }), {
      Leader: leader,
      Standby: cluster.nameservers.find((server) => server !== leader),
      ...Object.fromEntries(cluster.stores.map((store, index) => [`Store ${index + 1}`, store])),
      Gateway: gateway,
      ...(mount && { Mount: mount }),
    });
  } finally {
    s3.destroy();
    await mount?.remove();
  }
}

function trendsOf(samples) {
  const trend = (name) => (samples[0][name] === undefined ? undefined : trendOf(samples.map((sample) => sample[name])));
  return Object.fromEntries(Object.keys(MEASURES).map((name) => [name, trend(name)]));
}

function formatReport({ hardware, turns, trends }) {
  const cell = (trend) => (trend ? `${trend.quarters.map(figure).join(", ")}${trend.grows ? " GROWS" : ""}` : "");
  const counts = Object.entries(turns).map(([name, count]) => `${name} ${figure(count)}`);
  return [
    `Medians of each quarter of ${figure(settings.duration / 60_000)} minutes on ${hardware}.`,
    table(
      ["Process", ...Object.values(MEASURES)],
      Object.entries(trends).map(([server, measures]) => [server, ...Object.values(measures).map(cell)]),
    ),
    `Turns: ${counts.join(", ")}.`,
  ].join("\n\n");
}

const zooKeeper = await startZooKeeper();
const { turns, samples } = await withScratch(async (directory) => {
  const security = await makeSecurity(join(directory, "security"));
  const cluster = defaultCluster(directory, zooKeeper, { security });
  return run(cluster, security).finally(() => closeCluster(cluster));
}).finally(() => zooKeeper.stop());
const trends = Object.fromEntries(Object.entries(samples).map(([server, own]) => [server, trendsOf(own)]));
const report = { hardware: describeHardware(), turns, trends, samples };
console.log(settings.json ? JSON.stringify(report) : formatReport(report));
if (
  Object.values(trends)
    .flatMap(Object.values)
    .some((trend) => trend?.grows)
)
  process.exitCode = 1;
