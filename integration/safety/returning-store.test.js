import test from "ava";
import { shareZooKeeper, startCluster } from "../support/cluster.js";

shareZooKeeper(test);

/** Long paths, so that the listing of what has expired takes several pages. */
const pathOf = (index) => `/${"x".repeat(2000)}/${index}`;

test("a store that missed a round keeps what still wins, over several pages, and nothing else", async (t) => {
  const cluster = await startCluster(t);
  const cairn = await cluster.connect();
  const indexes = Array.from({ length: 150 }, (_, index) => index);
  await Promise.all(indexes.map((index) => cairn.create(pathOf(index), "old")));
  await cluster.untilReplicated();

  const [returning] = cluster.stores;
  await returning.kill();
  await cluster.untilStoresUp(2);
  const [deleted, replaced, kept] = [0, 1, 2].map((rest) => indexes.filter((index) => index % 3 === rest).map(pathOf));
  await Promise.all([
    ...deleted.map((path) => cairn.delete(path)),
    ...replaced.map((path) => cairn.create(path, "new")),
  ]);
  await cluster.collect();

  await returning.start();
  await cluster.untilStatus(({ stores }) => stores.filter(({ files }) => files === 100n).length === 3);
  await cluster.collect();
  const copies = await cluster.untilReplicated();
  t.deepEqual([...copies.keys()].sort(), [...replaced, ...kept].sort());

  // Had the leader not heard of a revived file, its copy would outlive the delete.
  await Promise.all(kept.map((path) => cairn.delete(path)));
  await cluster.collect();
  t.deepEqual((await cluster.entriesOn(returning)).map(({ path }) => path).sort(), replaced.sort());
});
