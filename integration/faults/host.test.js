// Three machines of two stores each, and one of them dies together with the leader.
import { mkdir } from "node:fs/promises";
import { hostname } from "node:os";
import { join } from "node:path";
import test from "ava";
import { zoneOfMachine } from "#core/zone.js";
import { PATIENT_FLAGS, shareZooKeeper, startCluster } from "../support/cluster.js";
import { toArray } from "../support/data.js";
import { s3At, textOf } from "../support/s3.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);

const statusOf = async (cluster) => (await cluster.cli(["admin", "status"])).stdout;

test.serial("every kind of call goes on without the leader and a zone, and the status names it", async (t) => {
  // The successor would wait an hour for the stores, if it needed them.
  const cluster = await startCluster(t, { nameservers: 2, stores: 0, nameserverFlags: { startupWait: "1h" } });
  await Promise.all([..."aabbcc"].map((zone) => cluster.addStore({ zone })));
  await cluster.untilStoresUp(6);
  const s3 = s3At((await cluster.addGateway()).address);
  const cairn = await cluster.connect();
  await s3.createBucket({ Bucket: "bucket" });
  for (const name of "abcdefgh") await cairn.create(`/bucket/${name}`, name);
  await cluster.untilStatus(({ state, standbys }) => state.zonesSince > 0n && standbys[0]?.warm);
  t.regex(await statusOf(cluster), /^can lose +any one zone\n(?!missing)/m);

  const dead = [await cluster.leader(), ...cluster.stores.filter(({ flags }) => flags.zone === "a")];
  await Promise.all(dead.map((server) => server.kill()));
  await cairn.delete("/bucket/h");
  await cairn.append("/bucket/a", "+");
  await t.throwsAsync(cairn.stat("/bucket/h"), { code: "not_found" });
  t.deepEqual(
    (await toArray(cairn.list("/bucket/"))).map(({ path, stale }) => [path, stale]),
    [..."abcdefg"].map((name) => [`/bucket/${name}`, false]),
  );
  t.is(await textOf(s3, { Bucket: "bucket", Key: "a" }), "a+");
  await cairn.create("/doomed", "");
  await cairn.delete("/doomed");
  t.true((await cluster.collect()).tombstones > 0n);
  const status = await statusOf(cluster);
  t.regex(status, /^can lose +nothing more$/m);
  t.regex(status, /^missing +the zone a \(\w+ at 127[\d.:]+, \w+ at 127[\d.:]+\)\nmissing +a standby nameserver$/m);
});

test.serial("a killed store is shown as silent at once, and an empty one in its place says so", async (t) => {
  const patient = { ...PATIENT_FLAGS, heartbeat: "1h" };
  const cluster = await startCluster(t, { nameserverFlags: patient, storeFlags: patient });
  await (await cluster.connect()).create("/file", "x");
  await cluster.untilReplicated();
  t.regex(await statusOf(cluster), /^copies +3 of everything\ncan lose +any one store, but not a whole zone$/m);

  const [store] = cluster.stores;
  await store.kill();
  const [{ stores, zoneQuorum, canLose }] = (await cluster.cli(["admin", "status", "--json"])).json;
  const { id, state, zone } = stores.find(({ address }) => address === store.address);
  t.deepEqual([state, zone, zoneQuorum], ["silent", zoneOfMachine(hostname()), false]);
  t.like(canLose, { stores: 0, zones: 0, missing: [`the store ${id} at ${store.address}`, "a standby nameserver"] });
  const status = await statusOf(cluster);
  t.regex(status, new RegExp(`^${id} +\\S+ +does not answer`, "m"));
  t.notRegex(status, /of everything|ZONE/);

  const mountPoint = join(cluster.directory, "bare");
  await mkdir(mountPoint);
  await store.start({ dir: mountPoint });
  const warning = `empty directory at ${store.address}, where the store ${id} kept its files`;
  await eventually(() => store.log.includes(warning));
  t.true((await statusOf(cluster)).includes(warning));
  t.is((await cluster.cli(["admin", "forget", id, "--yes"])).code, 0);
  t.false((await statusOf(cluster)).includes(warning));
});
