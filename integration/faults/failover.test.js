import test from "ava";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { bytesFor, digestOf, MiB, toArray } from "../support/data.js";
import { outcomeOf, spawnCairn } from "../support/processes.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);

// One cluster serves several failovers, because starting it is what takes the time.
test.serial("a standby takes over from a killed leader", async (t) => {
  const cluster = await startCluster(t, { nameservers: 2 });
  for (const check of [keepsListingAndVersions, completesCommands, keepsConcurrentWrites, resumesListing]) {
    t.log(check.name);
    const leader = await cluster.leader();
    const standby = cluster.nameservers.find((server) => server !== leader);
    if (!standby.running) await standby.start();
    await check(t, cluster, { leader, standby });
    t.is(await cluster.leader(), standby);
    await cluster.untilStoresUp(3);
  }
});

async function keepsListingAndVersions(t, cluster, { leader, standby }) {
  const redirected = await cluster.connect({ nameserver: standby.address });
  const throughZooKeeper = await cluster.connect({ zookeeper: cluster.zookeeper });
  for (const path of ["/a", "/b/c", "/b/deleted", "/a"]) await redirected.create(path, path);
  await throughZooKeeper.delete("/b/deleted");
  const listing = await toArray(throughZooKeeper.list());
  t.deepEqual(
    listing.map(({ path }) => path),
    ["/a", "/b/c"],
  );

  await leader.kill();
  const reserved = BigInt(await cluster.znode("/maxver"));
  for (const cairn of [redirected, throughZooKeeper]) t.deepEqual(await toArray(cairn.list()), listing);
  t.is(BigInt(await cluster.znode("/maxver")), reserved + 10n);
  t.is((await redirected.create("/first", "")).revision, reserved + 1n);
}

async function completesCommands(t, cluster, { leader, standby }) {
  const bytes = bytesFor("upload", 3 * MiB);
  const blobCount = async () => (await cluster.blobsOn(cluster.stores[0])).length;
  const before = await blobCount();
  const uploads = Object.entries({ zookeeper: cluster.zookeeper, nameserver: standby.address }).map(([flag, hosts]) => {
    const child = spawnCairn(["create", "-", `/${flag}`, `--${flag}`, hosts]);
    child.stdin.write(bytes.subarray(0, 2 * MiB));
    return { path: `/${flag}`, child, outcome: outcomeOf(child) };
  });
  await eventually(async () => (await blobCount()) === before + 2, { what: "both uploads to be under way" });

  await leader.kill();
  for (const { child } of uploads) child.stdin.end(bytes.subarray(2 * MiB));
  const cairn = await cluster.connect();
  for (const { path, outcome } of uploads) {
    t.like(await outcome, { code: 0, stderr: "" });
    t.is(digestOf(await cairn.readFile(path)), digestOf(bytes));
  }
}

async function keepsConcurrentWrites(t, cluster, { leader }) {
  const clients = [await cluster.connect(), await cluster.connect({ zookeeper: cluster.zookeeper })];
  const written = [];
  let enough = Infinity;
  const writers = [...clients, ...clients].map(async (cairn, writer) => {
    for (let n = 0; written.length < enough; n++) written.push(await cairn.create(`/busy/${writer}-${n}`, "content"));
  });
  await eventually(() => written.length >= 40);
  await leader.kill();
  enough = written.length + 40;
  await Promise.all(writers);

  const revisionsOf = (files) => Object.fromEntries(files.map(({ path, revision }) => [path, revision]));
  t.deepEqual(revisionsOf(await toArray(clients[0].list("/busy"))), revisionsOf(written));
  const everything = await toArray(clients[0].list());
  t.is(new Set(everything.map(({ revision }) => revision)).size, everything.length);
}

async function resumesListing(t, cluster, { leader }) {
  // Long names, and so more bytes than the connection can hold: the leader dies with some still unsent.
  const paths = Array.from({ length: 4000 }, (_, n) => `/many/${String(n).padStart(4, "0")}`.padEnd(2000, "x"));
  const cairn = await cluster.connect();
  for (let start = 0; start < paths.length; start += 500)
    await Promise.all(paths.slice(start, start + 500).map((path) => cairn.create(path, "")));

  const listed = [];
  for await (const { path } of cairn.list("/many/**")) {
    if (listed.push(path) > 1) continue;
    await leader.kill();
    // Only the new leader can know of this one.
    paths.push((await cairn.create("/many/last", "")).path);
  }
  t.is(listed.length, paths.length);
  t.is(digestOf(listed.join()), digestOf(paths.join()));
}
