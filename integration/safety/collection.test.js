import test from "ava";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { bytesFor, digestOf, KiB, MiB } from "../support/data.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);

test.serial("admin gc removes tombstones and outdated copies, and raises only live files' versions", async (t) => {
  const cluster = await startCluster(t, { stores: 4 });
  const cairn = await cluster.connect();
  const live = new Map();
  const write = async (path, bytes) => live.set(path, { ...(await cairn.create(path, bytes)), bytes });
  await write("/empty", Buffer.alloc(0));
  await write("/small", bytesFor("small", KiB));
  await cairn.create("/deleted", bytesFor("deleted", MiB));
  await cairn.delete("/deleted");
  // A store that sleeps through an overwrite is left with an outdated copy.
  const outdated = await cairn.create("/replaced", bytesFor("old", MiB));
  const sleeper = cluster.storeAt((await cairn.stat("/replaced")).replicas[0]);
  await sleeper.stop();
  await cluster.untilStoresUp(3);
  await write("/replaced", bytesFor("new", MiB));
  await sleeper.start();
  await cluster.untilStoresUp(4);
  const before = await cluster.untilReplicated();
  t.true(before.get("/replaced").some(({ revision }) => revision === outdated.revision));
  t.true(before.get("/deleted").every(({ tombstone }) => tombstone));

  const collected = await cluster.cli(["admin", "gc", "--json"]);
  t.like(collected, { code: 0, stderr: "", json: [{ tombstones: 1, outdatedCopies: 1, files: 3 }] });
  const minver = BigInt(collected.json[0].minver);
  t.is(await cluster.znode("/minver"), String(minver));
  const after = await cluster.copies();
  t.deepEqual([...after.keys()].sort(), [...live.keys()].sort());
  for (const [path, { revision, bytes }] of live) {
    t.true(minver > revision);
    t.deepEqual(
      after.get(path).map((copy) => [copy.revision, copy.version]),
      Array(3).fill([revision, minver]),
    );
    t.like(await cairn.stat(path), { revision, version: minver });
    t.is(digestOf(await cairn.readFile(path)), digestOf(bytes));
  }
  const blobs = async () => (await Promise.all(cluster.stores.map((store) => cluster.blobsOn(store)))).flat();
  await eventually(async () => (await blobs()).length === 3, { what: "only the live file's blobs to be left" });
});

test.serial("the timer collects only after more than ten versions, and with a target that has aged", async (t) => {
  const ageMs = 1000;
  const cluster = await startCluster(t, { nameserverFlags: { gcInterval: "50ms", gcAge: `${ageMs}ms` } });
  const cairn = await cluster.connect();
  const minver = async () => (await cluster.status()).state.minver;
  for (let n = 0; n < 8; n++) await cairn.create("/kept", `content ${n}`);
  await cairn.create("/deleted", "content");
  await cairn.delete("/deleted");

  // That nothing happens can only be seen by watching for longer than it would take.
  for (const endMs = performance.now() + 2 * ageMs; performance.now() < endMs;)
    t.is(await cluster.znode("/minver"), "0");

  const eleventhAtMs = performance.now();
  const { revision } = await cairn.create("/eleventh", "content");
  t.is(revision, 11n, "no target has been set aside so far");
  const target = await eventually(minver);
  t.true(performance.now() - eleventhAtMs >= ageMs);
  t.true(target > revision);
  await eventually(async () => !(await cluster.copies()).has("/deleted"));
  t.like(await cairn.stat("/kept"), { revision: 8n, version: target });
  t.is(String(await cairn.readFile("/kept")), "content 7");
});
