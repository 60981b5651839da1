import { readdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { ZooKeeperOracle } from "#oracle/zookeeper/zookeeper.js";
import { startZooKeeper } from "./zookeeper.js";

test("a server that was killed as it began a transaction log comes back with its data", async (t) => {
  const zooKeeper = await startZooKeeper();
  t.teardown(() => zooKeeper.stop());
  const connectString = `${zooKeeper.connectString}/kept`;
  const visit = async (createChroot) =>
    (await new ZooKeeperOracle({ connectString, sessionTimeoutMs: 10_000, createChroot }).connect()).close();
  await visit(true);
  await zooKeeper.kill();
  const folder = join(zooKeeper.dataDirectory, "1", "version-2");
  await writeFile(join(folder, "log.100"), "");

  await zooKeeper.start();
  await visit(false);
  t.true((await readdir(folder)).includes("log.1"));
});
