import test from "ava";
import { deferred } from "#core/async.js";
import { startCluster } from "../support/cluster.js";
import { bytesFor, digestOf, MiB, toArray } from "../support/data.js";
import { heldSource } from "../support/held-source.js";
import { startLoad } from "../support/load.js";
import { eventually } from "../support/wait.js";
import { startZooKeeper } from "../support/zookeeper.js";

const SESSION_TIMEOUT_MS = 10_000;
/** So long that nothing here can be the work of a missed heartbeat or an expired session. */
const FLAGS = { heartbeat: "1m", sessionTimeout: `${SESSION_TIMEOUT_MS}ms` };
/** More than a connection buffers, so that a reader who waits keeps its store's call open. */
const LONG = bytesFor("long", 24 * MiB);
const PIPED = bytesFor("piped", 2 * MiB);

test("no call fails while every store, nameserver and ZooKeeper server restarts in turn", async (t) => {
  const zooKeeper = await startZooKeeper({ servers: 3 });
  t.teardown(() => zooKeeper.stop());
  const cluster = await startCluster(t, {
    zooKeeper,
    nameservers: 2,
    stores: 4,
    nameserverFlags: { ...FLAGS, rebalanceRate: 0, gcInterval: "1s", gcAge: "1s" },
    storeFlags: { ...FLAGS, stopTimeout: "300ms" },
  });
  const clients = [await cluster.connect(), await cluster.connect({ zookeeper: cluster.zookeeper })];
  const [cairn] = clients;
  await cairn.create("/long", LONG);
  const { replicas: holders } = await cairn.stat("/long");
  const { rosterSerial } = (await cluster.status()).state;
  const load = startLoad(t, [...clients, ...clients]);
  const read = await cairn.read("/long");

  /** Resolves once every store of the chain has `arrivedBytes`, to a function that lets the upload finish. */
  async function startUpload(client, path, { bytes = PIPED, arrivedBytes = 0 } = {}) {
    const source = heldSource(bytes, 0.75 * bytes.length);
    let created;
    await new Promise((resolve, reject) => {
      const onProgress = (sentBytes) => sentBytes >= arrivedBytes && resolve();
      created = client.create(path, source.chunks, { onProgress });
      created.catch(reject);
    });
    return async () => {
      source.release();
      await created;
      t.is(digestOf(await client.readFile(path)), digestOf(bytes));
    };
  }
  /** Each restart is in the middle of an upload that cannot be repeated. */
  let steps = 0;
  async function step(restart) {
    const finishUpload = await startUpload(clients[steps % 2], `/piped/${steps++}`);
    await restart();
    await finishUpload();
    await load.goOn();
  }

  const storesRestarted = deferred();
  async function* outlastingEveryStore() {
    // More than a client keeps, so that it cannot send the start again.
    yield LONG.subarray(0, 12 * MiB);
    await storesRestarted.promise;
    yield LONG.subarray(12 * MiB);
  }
  const repeatable = cairn.create("/repeatable", outlastingEveryStore);
  let arrivedBytes = 0;
  const onProgress = (bytes) => (arrivedBytes = bytes);
  const unrepeatable = t.throwsAsync(cairn.create("/unrepeatable", outlastingEveryStore(), { onProgress }));
  await eventually(() => arrivedBytes > 0);

  for (const store of cluster.stores)
    await step(async () => {
      t.deepEqual(await store.stop(), { code: 0, signal: null });
      const { leader, stores } = await cluster.status();
      t.is(stores.find(({ address }) => address === store.address).state, "stopped");
      const { chain } = await cluster.peers.nameserver(leader).doCreate({ path: "/long", chainOnly: true });
      t.false(chain.includes(store.address));
      await store.start({ stopTimeout: "1m" });
      await cluster.untilStoresUp(4);
    });
  t.deepEqual((await cairn.stat("/long")).replicas, holders, "a restart moves no copy");
  t.is((await cluster.status()).state.rosterSerial, rosterSerial, "nor writes a store off");
  storesRestarted.resolve();
  await repeatable;
  t.is(digestOf(await cairn.readFile("/repeatable")), digestOf(LONG));
  // The limit: a stream that cannot be repeated needs one of its stores to outlast it.
  t.like(await unrepeatable, { code: "unavailable", outcomeUnknown: false });

  for (let turn = 0; turn < 2; turn++)
    await step(async () => {
      await cluster.untilStatus(({ standbys }) => standbys.some(({ warm }) => warm));
      const leader = await cluster.leader();
      const stoppedAtMs = performance.now();
      t.deepEqual(await leader.stop(), { code: 0, signal: null });
      await cluster.untilStatus(({ complete }) => complete);
      t.true(performance.now() - stoppedAtMs < SESSION_TIMEOUT_MS / 2, "the lead passes without an expiry");
      await leader.start();
    });

  for (const node of zooKeeper.nodes)
    await step(async () => {
      await node.kill();
      await node.start();
      await node.waitForMode(/leader|follower/);
    });
  t.is(digestOf(Buffer.concat(await toArray(read))), digestOf(LONG));

  // Given the time, a store outwaits an upload.
  const { replicas } = await cairn.stat("/piped/0");
  // A holder that has failed a call is left out of chains until its next heartbeat.
  const leader = cluster.peers.nameserver((await cluster.status()).leader);
  const { chain } = await leader.doCreate({ path: "/piped/0", chainOnly: true });
  const patient = cluster.storeAt(chain.find((address) => replicas.includes(address)));
  // A new client, because the long read has just taught `cairn` to avoid the store that it was cut off from.
  const finishUpload = await startUpload(await cluster.connect(), "/piped/0", { bytes: LONG, arrivedBytes: 1 });
  const exit = patient.stop();
  await eventually(() =>
    cluster.peers
      .store(patient.address)
      .fetch({ path: "/piped/0", length: 0n })
      .then(
        () => false,
        ({ message }) => message.includes("is stopping"),
      ),
  );
  await finishUpload();
  t.true((await cairn.stat("/piped/0")).replicas.includes(patient.address));
  t.deepEqual(await exit, { code: 0, signal: null });
  await patient.start();
  await load.goOn();
  t.like(await load.finish(), { failed: 0, unknown: 0, stale: 0 });
});
