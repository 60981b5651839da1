import { readFile, writeFile } from "node:fs/promises";
import { hostname } from "node:os";
import { join } from "node:path";
import test from "ava";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { bytesFor, digestOf, KiB, MiB } from "../support/data.js";

shareZooKeeper(test);

test.serial("files of 0 bytes, 1 KiB and 100 MiB round-trip and sit on exactly three of four stores", async (t) => {
  const cluster = await startCluster(t, { nameservers: 2, stores: 4 });
  for (const size of [0, KiB, 100 * MiB]) {
    const [bytes, local, path] = [bytesFor(size, size), join(cluster.directory, "local"), `/sizes/${size}`];
    await writeFile(local, bytes);
    const [created] = (await cluster.cli(["create", local, path, "--json"])).json;
    t.like(created, { path, size, version: created.revision });

    t.like(await cluster.cli(["read", path, `${local}.back`]), { code: 0, stderr: "" });
    t.is(digestOf(await readFile(`${local}.back`)), digestOf(bytes));

    const copies = (await cluster.copies()).get(path);
    t.deepEqual(
      copies.map(({ revision }) => Number(revision)),
      Array(3).fill(created.revision),
    );
    const [stat] = (await cluster.cli(["stat", path, "--json"])).json;
    t.deepEqual(stat.replicas, copies.map(({ store }) => store.address).sort());
    for (const { store } of copies)
      t.is(digestOf((await cluster.cli(["admin", "filestore", store.address, "read", path])).bytes), digestOf(bytes));
  }
});

test.serial("the znodes name the leader, the reserved versions, the collected ones and the stores", async (t) => {
  const cluster = await startCluster(t, { nameservers: 2, stores: 4 });
  const leader = await cluster.leader();
  t.is(await cluster.znode("/leader"), `${leader.address}\n${hostname()}`);
  t.is(await cluster.znode("/maxver"), "10");
  t.is(await cluster.znode("/minver"), "0");

  const ids = await Promise.all(
    cluster.stores.map(async ({ address }) => (await cluster.peers.store(address).stats({})).storeId),
  );
  const roster = JSON.parse(await cluster.znode("/roster"));
  t.like(roster, { replicas: 3, quorum: 2, epoch: 1 });
  t.regex(roster.clusterId, /^[0-9a-f]{32}$/);
  t.deepEqual(roster.stores.sort(), ids.sort());

  const cairn = await cluster.connect();
  for (let expected = 1n; expected <= 35n; expected++) {
    const { revision } = await cairn.create("/file", "content");
    const maxver = BigInt(await cluster.znode("/maxver"));
    t.is(revision, expected);
    t.true(maxver >= revision && maxver % 10n === 0n);
  }
  const { minver } = await cluster.collect();
  t.is(await cluster.znode("/minver"), "36");
  t.is(minver, 36n);
});
