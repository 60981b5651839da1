import { stat } from "node:fs/promises";
import test from "ava";
import { clientFor } from "#client/client.js";
import { openContext } from "#client/connect.js";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { bytesFor, digestOf, MiB, toArray } from "../support/data.js";
import { heldSource } from "../support/held-source.js";
import { spawnCairn } from "../support/processes.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);

// More than a sender keeps, on either side of the hold, so that starting over is no way out.
const LARGE = bytesFor("large", 24 * MiB);
const HOLD_AT = 12 * MiB;

async function blobBytesOn(cluster, store) {
  const sizes = await Promise.all((await cluster.blobsOn(store)).map(async (blob) => (await stat(blob)).size));
  return sizes.reduce((sum, size) => sum + size, 0);
}

function untilEveryStore(cluster, check, what) {
  const sizes = () => Promise.all(cluster.stores.map((store) => blobBytesOn(cluster, store)));
  return eventually(async () => (await sizes()).every(check), { what });
}

const untilUnderWay = (cluster) => untilEveryStore(cluster, (size) => size > HOLD_AT - 2 * MiB, "the upload to arrive");
const untilNoBlobs = (cluster) =>
  eventually(async () => (await Promise.all(cluster.stores.map((s) => cluster.blobsOn(s)))).flat().length === 0, {
    what: "every blob to be removed",
  });

/** Placement is random, so the order of a chain has to be overheard. */
async function connectOverhearingChains(t, cluster) {
  const { context, close } = await openContext({ zookeeper: cluster.zookeeper, timeoutMs: 30_000 });
  t.teardown(close);
  const chains = [];
  const nameserver = (address) => ({
    ...context.peers.nameserver(address),
    async doCreate(...call) {
      const granted = await context.peers.nameserver(address).doCreate(...call);
      chains.push(granted.chain);
      return granted;
    },
  });
  return { chains, cairn: clientFor({ ...context, peers: { ...context.peers, nameserver } }, close) };
}

test.serial("an upload from a stream survives the death of any store of its chain, which tidies up", async (t) => {
  const cluster = await startCluster(t);
  for (const position of [0, 1, 2]) {
    const { cairn, chains } = await connectOverhearingChains(t, cluster);
    const source = heldSource(LARGE, HOLD_AT);
    const upload = cairn.create("/file", source.chunks);
    await untilUnderWay(cluster);
    const victim = cluster.storeAt(chains[0][position]);
    source.release();
    await victim.kill();
    t.like(await upload, { size: LARGE.length });
    t.is(digestOf(await cairn.readFile("/file")), digestOf(LARGE));

    // Deleted first, so that no repair brings the victim a blob that it should keep.
    await cairn.delete("/file");
    t.is((await cluster.blobsOn(victim)).length, 1);
    await victim.start();
    await untilNoBlobs(cluster);
    await cluster.untilStoresUp(3);
    // A store that is up is still left out of chains if a call to it has failed since its last heartbeat.
    await cluster.untilReplicated();
    const leader = cluster.peers.nameserver(cluster.nameservers[0].address);
    await eventually(async () => (await leader.doCreate({ path: "/file", chainOnly: true })).chain.length === 3);
  }
});

test.serial("a read goes on from another replica", async (t) => {
  const cluster = await startCluster(t);
  const cairn = await cluster.connect();
  await cairn.create("/file", LARGE);
  await cluster.untilReplicated();
  const [first, ...others] = cluster.stores;
  const readAround = async (interruption) => {
    const pieces = [];
    for await (const piece of await cairn.read("/file")) if (pieces.push(piece) === 1) await interruption();
    return digestOf(Buffer.concat(pieces));
  };

  // With the others down, the read can only have begun on the store that is then killed.
  await Promise.all(others.map((store) => store.kill()));
  const swapStores = async () => {
    await others[0].start();
    await first.kill();
  };
  t.is(await readAround(swapStores), digestOf(LARGE));
});

test.serial("an interrupted upload changes nothing, and a slow one outlasts collection", async (t) => {
  const cluster = await startCluster(t, { storeFlags: { linkTimeout: "2s" } });
  const cairn = await cluster.connect();
  const { revision } = await cairn.create("/file", "previous");
  const assertUnchanged = async () => {
    await untilNoBlobs(cluster);
    t.like(await cairn.stat("/file"), { revision });
    t.is(String(await cairn.readFile("/file")), "previous");
  };

  for (const signal of ["SIGKILL", "SIGINT"]) {
    const child = spawnCairn(["create", "-", "/file", "--zookeeper", cluster.zookeeper]);
    child.stdin.on("error", () => {}).write(LARGE.subarray(0, HOLD_AT));
    await untilUnderWay(cluster);
    child.kill(signal);
    await assertUnchanged();
    t.is(await eventually(() => child.signalCode ?? child.exitCode), signal);
  }

  const reason = new Error("Stop here.");
  for (const interrupt of [({ controller }) => controller.abort(reason), ({ source }) => source.fail(reason)]) {
    const [source, controller] = [heldSource(LARGE, HOLD_AT), new AbortController()];
    const upload = cairn.create("/file", source.chunks, { signal: controller.signal });
    await untilUnderWay(cluster);
    interrupt({ source, controller });
    await t.throwsAsync(upload, { is: reason });
    await assertUnchanged();
  }

  const source = heldSource(LARGE, HOLD_AT);
  const upload = cairn.create("/file", source.chunks);
  await untilUnderWay(cluster);
  await cluster.collect();
  const { minver } = await cluster.collect();
  source.release();
  t.true((await upload).revision > minver);
  await cluster.collect();
  t.is(digestOf(await cairn.readFile("/file")), digestOf(LARGE));
});

test.serial("a signal ends every call that is waiting for a leader", async (t) => {
  const cluster = await startCluster(t, { stores: 0 });
  const clients = [await cluster.connect(), await cluster.connect({ zookeeper: cluster.zookeeper })];
  (await cluster.leader()).pause();
  const signal = AbortSignal.timeout(100);
  const calls = clients.flatMap((cairn) => [
    cairn.create("/file", "small", { signal }),
    cairn.create("/file", LARGE, { signal }),
    cairn.read("/file", { signal }),
    cairn.readFile("/file", { signal }),
    cairn.stat("/file", { signal }),
    cairn.delete("/file", { signal }),
    toArray(cairn.list("/**", { signal })),
  ]);
  for (const outcome of await Promise.allSettled([...calls, cluster.connect({ signal })]))
    t.is(outcome.reason, signal.reason);
});
