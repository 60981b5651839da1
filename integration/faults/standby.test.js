import test from "ava";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { toArray } from "../support/data.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);

const STALE = { stale: true };

const listed = async (cairn, options) => (await toArray(cairn.list("", options))).map(({ path }) => path);

function untilListed(cairn, paths) {
  return eventually(async () => String(await listed(cairn, STALE)) === String(paths), {
    what: `a listing of ${paths}`,
  });
}

// One cluster serves every check, because starting it is what takes the time.
test.serial("a standby mirrors the stores, answers stale reads and takes over warm", async (t) => {
  const cluster = await startCluster(t, { nameservers: 2 });
  const leader = await cluster.leader();
  const standby = cluster.nameservers.find((server) => server !== leader);
  const cairn = await cluster.connect();
  for (const check of [answersStaleReads, takesOverWarm, refusesFromTooFewStores]) {
    t.log(check.name);
    await check(t, cluster, { cairn, leader, standby });
  }
});

async function answersStaleReads(t, cluster, { cairn, standby }) {
  for (const path of ["/a", "/b/c", "/collected", "/deleted", "/a"]) await cairn.create(path, path);
  await cairn.delete("/collected");
  await cluster.collect();
  await cairn.delete("/deleted");
  await cluster.untilReplicated();
  await cluster.untilStatus(({ standbys }) => standbys[0]?.warm);
  t.regex((await cluster.cli(["admin", "status"])).stdout, new RegExp(`standby +${standby.address}, warm`));

  const fresh = await cairn.stat("/a");
  for (const options of [{ nameserver: standby.address }, { zookeeper: cluster.zookeeper }]) {
    const reader = await cluster.connect(options);
    t.deepEqual(await reader.stat("/a"), fresh);
    await untilListed(reader, ["/a", "/b/c"]);
    t.deepEqual(await reader.stat("/a", STALE), { ...fresh, stale: true });
    for (const path of ["/collected", "/deleted"]) await t.throwsAsync(reader.stat(path, STALE), { code: "not_found" });
  }
  t.like(JSON.parse((await cluster.cli(["list", "--stale", "--json", "/b"])).stdout), { path: "/b/c", stale: true });
  t.like(JSON.parse((await cluster.cli(["stat", "--stale", "--json", "/a"])).stdout), { path: "/a", stale: true });

  const [{ id, address }] = (await cluster.status()).stores;
  const foreign = cluster.peers.store(address).follow({ clusterId: "other", storeId: id, nameserver: "elsewhere:1" });
  await t.throwsAsync(toArray(foreign), { code: "denied" });
}

async function takesOverWarm(t, cluster, { cairn, leader, standby }) {
  const counts = ({ files, tombstones, underReplicated, stores }) => [
    files,
    tombstones,
    underReplicated,
    ...stores.map((store) => store.files),
  ];
  const before = await cluster.status();
  await leader.stop();
  t.deepEqual(await listed(cairn), ["/a", "/b/c"]);
  t.deepEqual(counts(await cluster.untilStoresUp(3)), counts(before));
  await eventually(() => standby.log.includes("took over with a warm view"));

  // A row that the new leader did not know of would outlive this.
  await cairn.delete("/a");
  await cluster.collect();
  t.deepEqual([...(await cluster.copies()).keys()], ["/b/c"]);
}

async function refusesFromTooFewStores(t, cluster, { leader: standby, standby: leader }) {
  await standby.start();
  await cluster.untilStatus(({ standbys }) => standbys[0]?.warm);
  const reader = await cluster.connect({ zookeeper: cluster.zookeeper });
  await untilListed(reader, ["/b/c"]);

  // With ZooKeeper stopped too, nobody can take over.
  await cluster.zooKeeper.kill();
  await leader.kill();
  await cluster.stores[0].kill();
  t.like(await reader.stat("/b/c", STALE), { size: 4, stale: true });
  const folder = await cluster.cli(["stat", "--stale", "--nameserver", `${leader.address},${standby.address}`, "/b"]);
  t.like(folder, { code: 3 });
  t.regex(folder.stderr, /is a folder/);

  await cluster.stores[1].kill();
  const direct = cluster.peers.nameserver(standby.address);
  const codeFor = (path) => direct.doRead({ path, ...STALE }).catch(({ code }) => code);
  await eventually(async () => (await codeFor("/b/c")) === "unavailable");
  t.is(await codeFor("/missing"), "unavailable");
  await t.throwsAsync(toArray(direct.list(STALE)), { code: "unavailable" });
  t.deepEqual(await listed(reader, { ...STALE, partial: true }), ["/b/c"]);
}
