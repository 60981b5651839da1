import { existsSync } from "node:fs";
import { rm, stat, statfs } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { bytesFor, digestOf, KiB, MiB } from "../support/data.js";
import { pathsIn } from "../support/files.js";
import { runCairn, ServerProcess, toFlags } from "../support/processes.js";
import { assertRefused } from "../support/refusal.js";
import { fillToTheBrim, mountSmallDisks, whyNoMounts } from "../support/small-disks.js";
import { eventually } from "../support/wait.js";

const OLD = bytesFor("old", 300 * KiB);
/** The reserve and the ballast leave 8 MiB of it. */
const DISK_BYTES = 28 * MiB;

shareZooKeeper(test);

const obstacle = whyNoMounts();
function testWithMounts(title, run) {
  if (obstacle === undefined) test.serial(title, run);
  else test.serial.skip(`NOT RUN, because no file system can be mounted here (${obstacle}): ${title}`, run);
}

async function stage(t) {
  const cluster = await startCluster(t, { stores: 0 });
  const directories = ["disk-1", "disk-2"].map((name) => join(cluster.directory, name));
  const { launcher, reach } = await mountSmallDisks(t, directories, DISK_BYTES);
  for (const dir of directories)
    cluster.stores.push(new ServerProcess("filestore", { ...cluster.storeFlags, dir, listen: "127.0.0.1:0" }));
  const startStores = async () => {
    await Promise.all(cluster.stores.map((store) => store.start({}, { launcher })));
    await cluster.untilStatus(({ stores }) => stores.every(({ address }) => cluster.storeAt(address)));
    await cluster.untilStoresUp(2);
  };
  await startStores();
  const disks = directories.map(reach);
  await eventually(() => disks.every((disk) => existsSync(join(disk, "ballast"))));
  const cairn = await cluster.connect();
  await cairn.create("/old", OLD);
  const freeBytes = () => statfs(disks[0]).then(({ bavail, bsize }) => bavail * bsize);
  return { cluster, cairn, disks, launcher, startStores, freeBytes };
}

/** Resolves to the paths that fitted. */
async function fill(t, cairn, folder, sizeBytes) {
  const paths = [];
  const writing = async () => {
    for (;;) paths.push((await cairn.create(`${folder}/${paths.length}`, bytesFor(paths.length, sizeBytes))).path);
  };
  await t.throwsAsync(writing, { code: "no_space" });
  return paths;
}

async function assertOverwritesFail(t, cairn, sizes) {
  for (const size of sizes) {
    const error = await t.throwsAsync(cairn.create("/old", bytesFor("new", size)), { code: "no_space" });
    t.false(error.outcomeUnknown, error.message);
  }
  // With no size to go by, only the stores can refuse it.
  await t.throwsAsync(cairn.create("/old", Array(12).fill(bytesFor("new", MiB))), { code: "no_space" });
  t.is(digestOf(await cairn.readFile("/old")), digestOf(OLD));
}

testWithMounts("stores that Cairn has filled refuse writes, and deleting makes room", async (t) => {
  const { cluster, cairn, freeBytes } = await stage(t);
  // Small files live in the index, which must give their space back too.
  for (const size of [MiB, 60 * KiB]) {
    const paths = await fill(t, cairn, `/${size}`, size);
    const full = await freeBytes();
    t.true(full > 12 * MiB, "most of the reserve is untouched");
    await assertOverwritesFail(t, cairn, [8 * MiB]);
    await Promise.all(paths.map((path) => cairn.delete(path)));
    await cluster.collect();
    await eventually(async () => (await freeBytes()) > 22 * MiB);
    await eventually(() => cairn.create("/again", bytesFor("again", 4 * MiB)));
    await cairn.delete("/again");
    await eventually(async () => (await cluster.status()).stores.every(({ disk }) => disk.freeBytes > 6 * MiB));
  }
});

testWithMounts(
  "stores that another program has filled to the last byte still delete, collect and restart",
  async (t) => {
    const { cluster, cairn, disks, launcher, startStores, freeBytes } = await stage(t);
    const fillDisks = () => Promise.all(disks.map((disk) => fillToTheBrim(join(disk, "filler"))));
    const small = Array.from({ length: 50 }, (_, number) => `/small/${number}`);
    await Promise.all(small.map((path) => cairn.create(path, bytesFor(path, 10 * KiB))));
    for (const path of ["/large", "/later"]) await cairn.create(path, bytesFor(path, 2 * MiB));

    await fillDisks();
    t.is(await freeBytes(), 0);
    await assertOverwritesFail(t, cairn, [1, 100 * KiB, MiB]);
    for (const path of [...small, "/large"]) await cairn.delete(path);
    t.like(await cluster.collect(), { tombstones: 51n });
    await eventually(async () => (await freeBytes()) >= 2 * MiB);
    await eventually(async () => (await stat(join(disks[0], "index.db"))).size < 300 * KiB);

    await fillDisks();
    await Promise.all(cluster.stores.map((store) => store.kill()));
    await startStores();
    await cairn.delete("/later");
    await cluster.collect();
    t.deepEqual(await pathsIn(cairn), ["/old"]);

    // A clean stop gives up the index's log, and the ballast is spent, so this time there is nothing to start in.
    await Promise.all(cluster.stores.map((store) => store.stop()));
    await fillDisks();
    const refused = await runCairn(["filestore", ...toFlags(cluster.stores[0].flags)], { launcher, timeout: 30_000 });
    assertRefused(t, refused, 1, /is full; free a few MiB and start again/);

    for (const disk of disks) await rm(join(disk, "filler"));
    await startStores();
    await cairn.create("/new", "content");
    await eventually(() => disks.every((disk) => existsSync(join(disk, "ballast"))));
    await Promise.all(cluster.stores.map((store) => store.stop()));
    await fillDisks();
    await startStores();
    await cairn.delete("/new");
    t.is(digestOf(await cairn.readFile("/old")), digestOf(OLD));
  },
);

test.serial("a store at its --capacity leaves placement, and writes fail only when too few have room", async (t) => {
  const cluster = await startCluster(t, { stores: 2, storeFlags: { capacity: "2MiB" } });
  const small = await cluster.addStore({ capacity: "400KiB" });
  await cluster.untilStoresUp(3);
  const cairn = await cluster.connect();
  await cairn.create("/old", OLD);
  await cluster.untilReplicated();

  const paths = await fill(t, cairn, "/filler", 500 * KiB);
  t.is(paths.length, 3);
  t.like(await cluster.peers.store(small.address).stats({}), { files: 1n });
  await assertOverwritesFail(t, cairn, [MiB]);
  await cairn.delete(paths[0]);
  t.like(await cluster.collect(), { tombstones: 1n }, "files that have no room for a third copy block nothing");
  t.like(await eventually(() => cairn.create("/again", bytesFor("again", 500 * KiB))), { size: 500 * KiB });
});
