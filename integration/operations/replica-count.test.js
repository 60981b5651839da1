import test from "ava";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { bytesFor, digestOf, KiB } from "../support/data.js";
import { startLoad } from "../support/load.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);

test("the count goes from 3 to 5 to 2 to 1 under load, and a lowering outlives ZooKeeper's data", async (t) => {
  const cluster = await startCluster(t, { stores: 4, nameserverFlags: { gcInterval: "500ms", repairDelay: "100ms" } });
  const [nameserver] = cluster.nameservers;
  const cairn = await cluster.connect();
  const files = [0, 100, 300 * KiB].map((size) => ({ path: `/still/${size}`, bytes: bytesFor(size, size) }));
  for (const { path, bytes } of files) await cairn.create(path, bytes);
  const load = startLoad(t, [cairn, await cluster.connect()]);

  async function restartWith(replicas) {
    await load.goOn();
    await nameserver.stop();
    await nameserver.start({ replicas });
  }
  async function untilChanged(replicas, quorum) {
    const { state } = await cluster.untilStatus(({ replicaChange }) => replicaChange === "");
    t.like(state, { replicas, quorum });
    await eventually(async () => {
      const copies = await cluster.copies();
      return files.every(({ path }) => copies.get(path).length === replicas);
    });
  }

  await restartWith(5);
  await cluster.untilStatus(({ replicaChange }) => replicaChange.includes("only 4 of 5"));
  const { stdout } = await cluster.cli(["admin", "status"]);
  t.regex(stdout, /^replicas +raising to 5: the quorum stays at 2 and not 3 while only 4 of 5 stores are up/m);
  // A successor takes the change up, flag or no flag.
  await restartWith(undefined);
  await cluster.addStore();
  await untilChanged(5, 3);
  await eventually(async () => (await cluster.peers.store(cluster.stores[0].address).stats({})).seen.quorum === 3);
  const backup = await cluster.znode("/roster");

  await restartWith(2);
  await untilChanged(2, 2);
  await restartWith(1);
  await untilChanged(1, 1);
  await load.goOn();
  t.like(await load.finish(), { failed: 0, unknown: 0, stale: 0 });

  // With the quorum of 3 back, a leader would take three stores for a complete view.
  await nameserver.stop();
  await cluster.withOracle(async (session) => session.set("/roster", backup, (await session.get("/roster")).version));
  await nameserver.start({ replicas: undefined });
  await cluster.untilStatus(({ problem }) => problem !== "");
  const recover = (stores) => cluster.cli(["admin", "recover", ...stores.map(({ address }) => address)]);
  t.regex((await recover(cluster.stores.slice(1))).stderr, /name them as well/);
  t.like(await recover(cluster.stores), { code: 0 });
  t.like((await cluster.untilStoresUp(5)).state, { replicas: 1, quorum: 1 });
  for (const { path, bytes } of files) t.is(digestOf(await cairn.readFile(path)), digestOf(bytes));
});
