import * as fs from "node:fs/promises";
import test from "ava";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { errnoOf, startMount, withFuse } from "../support/mount.js";
import { eventually } from "../support/wait.js";

const JOB = "fio --name=job --filename=data --rw=randwrite --bs=4k --size=2m --verify=crc32c --verify_state_save=0";

shareZooKeeper(test);

withFuse(test)("fio's random writes outlast the leader and a store, and a longer outage is EIO", async (t) => {
  const cluster = await startCluster(t, { nameservers: 2, stores: 4 });
  const { zookeeper } = cluster;
  const [cairn, one, other] = await Promise.all([
    cluster.connect(),
    startMount(t, { zookeeper }),
    startMount(t, { zookeeper, timeout: "3s" }),
  ]);
  let isOver = false;
  const writing = one.sh(`${JOB} --fsync=16`).finally(() => (isOver = true));
  async function untilWrittenAgain() {
    const { revision } = await eventually(() => cairn.stat("/data"));
    await Promise.race([writing, eventually(async () => (await cairn.stat("/data")).revision > revision + 3n)]);
    t.false(isOver);
  }
  await untilWrittenAgain();
  await (await cluster.leader()).kill();
  await untilWrittenAgain();
  await (
    await cluster.copies()
  )
    .get("/data")
    .sort((a, b) => Number(b.revision - a.revision))[0]
    .store.kill();
  t.regex(await writing, /err= 0/);
  t.regex(await other.sh(`${JOB} --verify_only`), /err= 0.*READ:.*io=2048KiB/s);
  t.is(one.log, "");

  const file = await fs.open(other.at("late"), "w");
  await file.write("text");
  await (await cluster.leader()).kill();
  t.is(await errnoOf(file.close()), "EIO");
  t.regex(other.log, /\/late: /);
});
