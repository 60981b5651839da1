// Real S3 clients, and sizes too large for `npm test`, against a gateway on a real cluster. It needs about 20 GiB under TMPDIR.
import { mkdir, mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Argument, program } from "commander";
import { Cluster } from "../support/cluster.js";
import { startZooKeeper } from "../support/zookeeper.js";
import { awscli, rclone, restic, s3cmd } from "./clients.js";
import { awscliFeatures, boto3, rcloneVersions, resticLocked } from "./features.js";
import { fiveGiB, tenThousandParts } from "./limits.js";
import { tutorial } from "./tutorial.js";

const CHECKS = {
  rclone,
  awscli,
  s3cmd,
  restic,
  boto3,
  "awscli-features": awscliFeatures,
  "rclone-versions": rcloneVersions,
  "restic-locked": resticLocked,
  tutorial,
  "5-gib": fiveGiB,
  "10000-parts": tenThousandParts,
};

const [chosen] = program
  .name("npm run s3-clients --")
  .addArgument(new Argument("[checks...]", "which to run").choices(Object.keys(CHECKS)).default(Object.keys(CHECKS)))
  .parse().processedArgs;

async function runCheck(name, zooKeeper) {
  const directory = await mkdtemp(join(tmpdir(), "cairn-s3-"));
  const cluster = new Cluster(directory, { zooKeeper, nameserverFlags: { gcInterval: "5s", gcAge: "10s" } });
  try {
    await cluster.start({ nameservers: 2, stores: 3 });
    const gateway = await cluster.addGateway({ logLevel: "debug" });
    const home = join(directory, "home");
    await mkdir(home);
    const remark = await CHECKS[name]({ cluster, gateway, home });
    const [crash] = cluster.servers.flatMap((server) => server.crashes);
    if (crash) throw new Error(`A server exited:\n${crash.log}`);
    return remark;
  } catch (error) {
    console.error(cluster.gateways[0]?.log.slice(-3000));
    throw error;
  } finally {
    await cluster.close();
    await rm(directory, { recursive: true, force: true, maxRetries: 3 });
  }
}

const zooKeeper = await startZooKeeper();
try {
  for (const name of chosen) {
    const startMs = performance.now();
    const remark = await runCheck(name, zooKeeper);
    console.log(`${name} passed in ${Math.round((performance.now() - startMs) / 1000)} s: ${remark}`);
  }
} finally {
  await zooKeeper.stop();
}
