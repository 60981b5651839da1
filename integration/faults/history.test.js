import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import test from "ava";
import { mapConcurrently } from "#core/async.js";
import { historyKey } from "#core/hidden.js";
import { PATIENT_FLAGS, shareZooKeeper, startCluster } from "../support/cluster.js";
import { flipBit } from "../support/damage.js";
import { bytesFor, digestOf, KiB, MiB, toArray } from "../support/data.js";
import { IS_FULL } from "../support/size.js";
import { eventually } from "../support/wait.js";

const DAY_MS = 86_400_000;
const [FILES, APPENDS] = IS_FULL ? [10_000, 1000] : [2000, 200];
const FLAGS = { ...PATIENT_FLAGS, heartbeat: "2s" };

shareZooKeeper(test);

const start = (t, options) => startCluster(t, { nameserverFlags: FLAGS, storeFlags: FLAGS, ...options });

async function untilRepaired(cluster, stores) {
  const isRepaired = (status) =>
    status.stores.filter(({ state }) => state === "up").length === stores && status.underReplicated === 0n;
  await eventually(async () => isRepaired(await cluster.status()), { timeoutMs: 150_000, what: "the repair" });
}

async function bytesIn(directory) {
  const entries = await readdir(directory, { recursive: true });
  const sizes = await Promise.all(
    entries.map((name) =>
      stat(join(directory, name)).then(
        ({ size }) => size,
        () => 0,
      ),
    ),
  );
  return sizes.reduce((sum, size) => sum + size);
}

test.serial(`${FILES} files that were ruined while a machine was down are restored byte for byte`, async (t) => {
  const cluster = await start(t, { stores: 0 });
  for (const zone of "abc") await cluster.addStore({ zone });
  await cluster.untilStatus(({ state }) => state.zonesSince > 0n);
  const cairn = await cluster.connect();
  const files = Array.from({ length: FILES }, (_, index) => ({
    index,
    path: `/work/${index % 37}/${index}`,
    bytes: bytesFor(index, index % 1000 === 0 ? 300 * KiB : index % 700),
  }));
  const forEach = (work) => mapConcurrently(files, 128, work);
  await forEach(({ path, bytes }) => cairn.create(path, bytes));
  await cairn.setFolder("/work", { keepMs: DAY_MS });
  const at = new Date();
  await sleep(5);

  await cluster.stores[0].kill();
  await cluster.untilStoresUp(2);
  const harms = [
    (path) => cairn.create(path, "ruined"),
    (path) => cairn.append(path, "ruined"),
    (path) => cairn.delete(path),
  ];
  await forEach(({ path, index }) => harms[index % 3](path));
  await cairn.create("/work/ransom", "pay");
  await cluster.collect();

  t.like(await cairn.restore("/work", { at, delete: true }), { files: FILES, deleted: 1, problems: [] });
  const wrong = await forEach(async ({ path, bytes }) => (bytes.equals(await cairn.readFile(path)) ? [] : path));
  t.deepEqual(wrong.flat(), []);
  t.is((await toArray(cairn.list())).length, FILES);
});

test.serial(`${APPENDS} appends to 100 MiB take under twice that on each store, after a repair too`, async (t) => {
  const cluster = await start(t);
  const cairn = await cluster.connect();
  await cairn.setFolder("/", { keepMs: DAY_MS });
  const whole = bytesFor("log", 100 * MiB + APPENDS * KiB);
  const revisions = [await cairn.create("/log", whole.subarray(0, 100 * MiB))];
  for (let start = 100 * MiB; start < whole.length; start += KiB)
    revisions.push(await cairn.append("/log", whole.subarray(start, start + KiB)));
  // With no live file, the repair starts from the oldest revision.
  await cairn.delete("/log");
  await cluster.stores[0].kill();
  await cluster.untilStoresUp(2);
  const replacement = await cluster.addStore();
  await untilRepaired(cluster, 3);

  for (const { flags } of cluster.stores) t.true((await bytesIn(flags.dir)) < 120 * MiB);
  const { disk } = await cluster.peers.store(replacement.address).stats({});
  t.true(disk.keptBytes === disk.usedBytes && disk.keptBytes > whole.length && disk.keptBytes < 110 * MiB);
  for (const store of cluster.stores.slice(1, 3)) await store.kill();
  for (const { revision, size } of [revisions[0], revisions[Math.round(0.617 * APPENDS)], revisions[APPENDS]])
    t.is(digestOf(await cairn.readFile("/log", { revision })), digestOf(whole.subarray(0, size)));
});

test.serial("settings and history outlive ZooKeeper and every nameserver, and rot in them is mended", async (t) => {
  const cluster = await startCluster(t);
  const cairn = await cluster.connect();
  await cairn.setFolder("/kept", { keepMs: DAY_MS, quotaBytes: MiB });
  const bytes = bytesFor("old", 200 * KiB);
  const { revision } = await cairn.create("/kept/file", bytes);
  await cairn.append("/kept/file", "more");
  await cairn.delete("/kept/file");
  await cluster.collect();

  const [nameserver] = cluster.nameservers;
  await nameserver.stop();
  await cluster.withOracle(async (session) => {
    for (const znode of ["/roster", "/minver", "/maxver"]) await session.remove(znode);
  });
  const recovery = await cluster.cli(["admin", "recover", ...cluster.stores.map(({ address }) => address)]);
  t.is(recovery.code, 0, recovery.stderr);
  await nameserver.start();
  t.like(await cairn.folder("/kept"), { keepMs: { value: DAY_MS }, quotaBytes: { value: MiB } });
  await eventually(async () => JSON.parse(await cluster.znode("/roster")).format === 2);
  await cluster.untilStoresUp(3);

  const [rotten] = cluster.stores;
  const store = cluster.peers.store(rotten.address);
  const scrub = async () => (await toArray(store.scrub({}))).flatMap(({ damagedPaths }) => damagedPaths);
  t.deepEqual(await scrub(), []);
  await flipBit(rotten, historyKey({ path: "/kept/file", revision }), 1000);
  t.is((await scrub()).length, 2);
  await cluster.untilReplicated();
  t.deepEqual(await scrub(), []);
  t.is(digestOf((await store.fetch({ path: "/kept/file", revision })).data), digestOf(bytes));
  t.true((await store.stats({})).disk.keptBytes < 201 * KiB);
});
