import test from "ava";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { bytesFor, digestOf, KiB, MiB, toArray } from "../support/data.js";

shareZooKeeper(test);

const SIZES = [0, KiB, 100 * KiB, MiB];

/** Writes 24 files and deletes every third. Resolves to the digests of those that are left, by path. */
async function fill(cairn) {
  const digests = new Map();
  for (let n = 0; n < 24; n++) {
    const [path, bytes] = [`/file-${n}`, bytesFor(n, SIZES[n % SIZES.length])];
    await cairn.create(path, bytes);
    if (n % 3 === 0) await cairn.delete(path);
    else digests.set(path, digestOf(bytes));
  }
  return digests;
}

async function readAll(cairn, paths) {
  return new Map(await Promise.all([...paths].map(async (path) => [path, digestOf(await cairn.readFile(path))])));
}

const winnersOf = (copies) =>
  Object.fromEntries(
    [...copies].map(([path, [{ revision, tombstone, checksum }]]) => [path, { revision, tombstone, checksum }]),
  );

test.serial("after a store is killed, every file and tombstone returns to three copies", async (t) => {
  const cluster = await startCluster(t, { stores: 4 });
  const cairn = await cluster.connect();
  const digests = await fill(cairn);
  const before = await cluster.untilReplicated();
  const holds = (store, tombstone) =>
    [...before.values()].flat().some((copy) => copy.store === store && copy.tombstone === tombstone);

  await cluster.stores.find((store) => holds(store, true) && holds(store, false)).kill();
  t.deepEqual(winnersOf(await cluster.untilReplicated()), winnersOf(before));
  t.like(await cluster.untilStatus(({ underReplicated }) => underReplicated === 0n), { files: 16n, tombstones: 8n });
  for (const { address } of cluster.stores.filter((store) => store.running))
    for (const [path, digest] of digests) {
      const parts = await toArray(cluster.peers.store(address).read({ path }));
      t.is(digestOf(Buffer.concat(parts.slice(1).map(({ part }) => part.value))), digest);
    }
});

test.serial("with two of five stores killed at once, every file stays readable and collection resumes", async (t) => {
  const cluster = await startCluster(t, { stores: 5 });
  const cairn = await cluster.connect();
  const digests = await fill(cairn);
  const before = await cluster.untilReplicated();

  // Two holders of one file, so that it is down to its last copy.
  const victims = before.get("/file-7").slice(0, 2);
  await Promise.all(victims.map(({ store }) => store.kill()));
  t.deepEqual(await readAll(cairn, digests.keys()), digests);
  t.deepEqual(winnersOf(await cluster.untilReplicated()), winnersOf(before));

  t.like(await cluster.collect(), { tombstones: 8n, files: 16n });
  t.deepEqual([...(await cluster.untilReplicated()).keys()].sort(), [...digests.keys()].sort());
  t.deepEqual(await readAll(cairn, digests.keys()), digests);
});
