import { once } from "node:events";
import test from "ava";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { bytesFor, digestOf, KiB, MiB, toArray } from "../support/data.js";
import { outcomeOf, spawnCairn } from "../support/processes.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);

const FILES = 150;
const SIZES = [0, KiB, 40 * KiB, 70 * KiB, 90 * KiB, 270 * KiB];

/** Overwrites, appends, deletes and reads, each loop on paths of its own. No call may fail or read wrong bytes. */
function startLoad(cairn, contents) {
  let [running, calls] = [true, 0];
  const loop = async (lane) => {
    for (let n = lane; running; n += 2, calls++) {
      const [hot, cold] = [`/hot/${n % 10}`, `/cold/${(7 * n) % FILES}`];
      const bytes = bytesFor(`load ${n}`, 2 * KiB);
      if (n % 7 === 0 && contents.delete(hot)) await cairn.delete(hot);
      else if (n % 3 === 0 && contents.get(hot)) {
        await cairn.append(hot, bytes);
        contents.set(hot, Buffer.concat([contents.get(hot), bytes]));
      } else await cairn.create(hot, contents.set(hot, bytes).get(hot));
      for (const path of [hot, cold].filter((path) => contents.has(path)))
        if (!contents.get(path).equals(await cairn.readFile(path))) throw new Error(`${path} was read wrongly.`);
    }
  };
  const loops = Promise.all([0, 1].map(loop));
  loops.catch(() => (running = false));
  return () => ((running = false), loops.then(() => calls));
}

test.serial("a cluster goes from 3 stores to 6 and to 4 under load, with every checksum intact", async (t) => {
  t.timeout(120_000);
  const cluster = await startCluster(t, { nameservers: 2, stores: 0, storeFlags: { capacity: "48MiB" } });
  const addStores = () => Promise.all(["a", "b", "c"].map((zone) => cluster.addStore({ zone })));
  const [first, second] = await addStores();
  const { stores } = await cluster.untilStoresUp(3);
  const [firstId, secondId] = [first, second].map((store) => stores.find(({ zone }) => zone === store.flags.zone).id);
  const admin = (...args) => cluster.cli(["admin", ...args]);
  const roster = async () => JSON.parse(await cluster.znode("/roster"));
  const cairn = await cluster.connect();
  const contents = new Map(Array.from({ length: FILES }, (_, n) => [`/cold/${n}`, bytesFor(n, SIZES[n % 6])]));
  await Promise.all([...contents].map(([path, bytes]) => cairn.create(path, bytes)));
  await cairn.create("/deleted", "for its tombstone");
  await cairn.delete("/deleted");

  const [tooFew, unknown] = await Promise.all([admin("drain", firstId), admin("drain", "nobody")]);
  t.deepEqual([tooFew.code, unknown.code], [2, 3]);
  t.regex(tooFew.stderr, /would leave 2 up, and each file needs 3/);
  const stopLoad = startLoad(cairn, contents);
  t.teardown(() => stopLoad().catch(() => {}));

  await addStores();
  await cluster.untilStoresUp(6);
  t.like((await admin("rebalance", "--wait", "--json")).json.at(-1), { balanced: true, bytesToMove: 0 });
  const grown = await cluster.untilStatus(({ rebalance }) => rebalance.balanced);
  const used = grown.stores.map(({ disk }) => Number(disk.usedBytes));
  const meanBytes = used.reduce((sum, bytes) => sum + bytes) / used.length;
  t.true(meanBytes > 5 * MiB && used.every((bytes) => Math.abs(bytes - meanBytes) <= meanBytes / 10), `${used}`);
  t.true(grown.rebalance.bytesMoved > 2 * meanBytes);

  // Neither the command, nor the leader, nor the store's process is needed to remember a drain.
  const leader = await cluster.leader();
  await cluster.peers.nameserver(leader.address).drain({ storeId: firstId });
  await Promise.all([first.kill(), leader.stop()]);
  const command = spawnCairn(["admin", "drain", firstId, "--zookeeper", cluster.zookeeper]);
  const interrupted = outcomeOf(command);
  await once(command.stdout, "data");
  command.kill("SIGINT");
  t.regex((await interrupted).stdout, /^Draining /);
  t.deepEqual((await roster()).draining, [firstId]);
  const { stdout } = await admin("status");
  for (const line of [/(away|gone), draining( +a)?$/m, /ZONE$/m, / up .* b$/m]) t.regex(stdout, line);
  await first.start();
  await cluster.untilStatus(({ stores }) => stores.some(({ id, state }) => id === firstId && state === "drained"));
  t.deepEqual((await admin("drain", secondId, "--json")).json.at(-1), {
    id: secondId,
    state: "drained",
    entriesLeft: 0,
    bytesLeft: 0,
  });

  t.true((await stopLoad()) > 20);
  for (const store of [first, second]) t.deepEqual(await cluster.entriesOn(store), []);
  await first.stop();
  const logged = first.log.length;
  await first.start();
  await eventually(() => first.log.slice(logged).includes("it has been drained"));
  t.like(await roster(), { stores: { length: 4 }, drained: [firstId, secondId], draining: undefined });

  await cluster.untilStatus(({ rebalance, underReplicated }) => rebalance.balanced && underReplicated === 0n);
  await cluster.collect();
  const copies = await cluster.untilReplicated();
  t.deepEqual([...copies.keys()].sort(), [...contents.keys()].sort());
  for (const [path, held] of copies) {
    t.deepEqual(held.map(({ store }) => store.flags.zone).sort(), ["a", "b", "c"], path);
    for (const { store } of held) {
      const parts = await toArray(cluster.peers.store(store.address).read({ path }));
      t.is(digestOf(Buffer.concat(parts.slice(1).map(({ part }) => part.value))), digestOf(contents.get(path)));
    }
  }

  t.regex((await admin("drain", firstId, "--cancel")).stdout, /is not being drained/);
  await cluster.untilStoresUp(5);
});
