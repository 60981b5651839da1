import test from "ava";
import { clientFor } from "#client/client.js";
import { openContext } from "#client/connect.js";
import { deferred } from "#core/async.js";
import { GrpcTransport } from "#rpc/grpc-transport.js";
import { Lookout } from "#rpc/lookout.js";
import { Peers } from "#rpc/peers.js";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { bytesFor, digestOf, MiB, toArray } from "../support/data.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);

const HOUR_MS = 3_600_000;

/** The library's client, but with a link timeout that no test could wait for. */
async function connectPatiently(t, options) {
  const { context, close } = await openContext({ ...options, timeoutMs: HOUR_MS });
  const { runtime, finder, signal } = context;
  const transport = new GrpcTransport(HOUR_MS);
  t.teardown(() => close().then(() => transport.close()));
  const peers = new Peers(new Lookout(transport, runtime.clock, finder, signal));
  return clientFor({ ...context, peers }, close);
}

// A stopped process is as silent as a host that is cut off: it neither answers nor resets.
test("calls resume with the successor when the leader's host falls silent, and wait for no timeout", async (t) => {
  const flags = { linkTimeout: "1h", heartbeat: "1h" };
  const cluster = await startCluster(t, { nameserverFlags: flags, storeFlags: flags });
  const [leader] = cluster.nameservers;
  const standby = await cluster.addNameServer();
  await cluster.untilStatus(({ standbys }) => standbys[0]?.warm);
  const nameserver = `${leader.address},${standby.address}`;
  const clients = [
    await connectPatiently(t, { nameserver }),
    await connectPatiently(t, { zookeeper: cluster.zookeeper }),
  ];
  const bytes = bytesFor("silent", 3 * MiB);
  await clients[0].create("/large", bytes);
  for (const path of ["/log", "/doomed/0", "/doomed/1"]) await clients[0].create(path, "");
  await cluster.untilReplicated();

  const silenced = deferred();
  async function* source() {
    yield bytes.subarray(0, 2 * MiB);
    await silenced.promise;
    yield bytes.subarray(2 * MiB);
  }
  const [store] = cluster.stores;
  const blobs = (await cluster.blobsOn(store)).length;
  const uploads = clients.map((cairn, n) => cairn.create(`/piped/${n}`, source()));
  await eventually(async () => (await cluster.blobsOn(store)).length === blobs + 2, { what: "the uploads to begin" });
  for (const server of [leader, store]) server.pause();
  silenced.resolve();

  const calls = clients.flatMap((cairn, n) => [
    cairn.create(`/small/${n}`, "x"),
    cairn.append("/log", "x"),
    cairn.delete(`/doomed/${n}`),
    cairn.readFile("/large"),
    toArray(cairn.list()),
    cairn.lock(`/lock/${n}`),
  ]);
  await eventually(() => Promise.all([...uploads, ...calls]), { what: "every call to end" });
  const late = await cluster.connect({ nameserver });
  t.is(String(await late.readFile("/log")), "xx");
  for (const path of ["/piped/0", "/piped/1"]) t.is(digestOf(await late.readFile(path)), digestOf(bytes));
});
