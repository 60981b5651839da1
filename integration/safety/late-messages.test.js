import { writeFile } from "node:fs/promises";
import test from "ava";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { toArray } from "../support/data.js";
import { addGated } from "../support/gate.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);

async function stage(t, count) {
  const cluster = await startCluster(t, { nameservers: 0, stores: 0 });
  const adding = Array.from({ length: count }, () => addGated(t, cluster, "store"));
  const [nameserver, ...stores] = await Promise.all([addGated(t, cluster, "nameserver"), ...adding]);
  await cluster.untilStoresUp(count);
  return { cluster, nameserver, stores, cairn: await cluster.connect() };
}

test.serial("a damage report that a round overtakes does not hide the copy from the leader", async (t) => {
  const { cluster, nameserver, cairn } = await stage(t, 4);
  await cairn.create("/file", Buffer.alloc(100_000, 1));
  const [{ store }] = (await cluster.untilReplicated()).get("/file");

  const bump = store.gate.hold("bumpVersion");
  const round = cluster.tryCollect();
  await bump.reached();
  const reports = nameserver.gate.hold("addFileOrTombstone");
  await writeFile((await cluster.blobsOn(store))[0], Buffer.alloc(100_000, 2));
  const finding = t.throwsAsync(cluster.peers.store(store.address).verify({ path: "/file" }), { code: "corrupt" });
  await reports.reached();
  bump.release();
  await eventually(async () => (await cluster.entriesOn(store))[0].version > 1n);
  // The bump is done, so only the report can be what /minver is waiting for.
  t.is(await cluster.znode("/minver"), "0");

  reports.release();
  await finding;
  t.is((await round).blocker, "");
  await cairn.delete("/file");
  await cluster.collect();
  t.is((await cluster.copies()).size, 0);
});

test.serial("a listing does not show a delete that may yet be undone", async (t) => {
  const { cluster, nameserver, stores, cairn } = await stage(t, 2);
  await cairn.create("/file", "content");
  const { version } = await cluster.peers.nameserver(nameserver.address).prepareDelete({ path: "/file" });
  await stores[1].kill();
  await nameserver.stop();
  await cluster.peers.store(stores[0].address).delete({ path: "/file", version });
  await nameserver.start();
  await cluster.untilStoresUp(1);

  const impatient = await cluster.connect({ timeoutMs: 1 });
  await t.throwsAsync(toArray(impatient.list()), { code: "unavailable", message: /"\/file" is on too few stores/ });
  t.deepEqual(await toArray(impatient.list("", { partial: true })), []);
});

test.serial("a store that is slow to sweep does not hold up repair", async (t) => {
  const { cluster, stores, cairn } = await stage(t, 4);
  await cairn.create("/file", "content");
  await cluster.collect();
  const holders = (await cluster.untilReplicated()).get("/file").map(({ store }) => store);
  const other = stores.find((store) => !holders.includes(store));
  await other.kill();
  const sweep = other.gate.hold("sweep");
  await other.start();
  await sweep.reached();
  await holders[0].kill();
  t.true((await cluster.untilReplicated()).get("/file").some(({ store }) => store === other));
});

test.serial("a seal counts only once the reports before it have arrived", async (t) => {
  const { cluster, nameserver, stores, cairn } = await stage(t, 3);
  await cairn.create("/file", "content");
  await cluster.untilReplicated();
  const { version } = await cluster.peers.nameserver(nameserver.address).prepareDelete({ path: "/file" });

  const reports = nameserver.gate.hold("addFileOrTombstone");
  const deletes = stores.slice(1).map(({ address }) => cluster.peers.store(address).delete({ path: "/file", version }));
  await eventually(async () => (await cluster.copies()).get("/file").filter(({ tombstone }) => tombstone).length === 2);
  const round = cluster.tryCollect();
  for (const { address } of stores)
    await eventually(async () => (await cluster.peers.store(address).stats({})).seal > version);
  await cluster.status();
  reports.release();

  // A round that had not seen the tombstones would keep the first store's copy, and sweep them.
  await Promise.all([round, ...deletes]);
  await t.throwsAsync(cairn.stat("/file"), { code: "not_found" });
  await cluster.collect();
  t.is((await cluster.copies()).size, 0);
});
