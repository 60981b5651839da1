import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { freePort } from "../../../integration/support/ports.js";
import { startZooKeeper } from "../../../integration/support/zookeeper.js";
import { defaultCluster } from "../../support/cluster.js";
import { timeCalls } from "../../support/statistics.js";
import { throughLibrary } from "./cairn.js";

const PINGS = 100;

/** Cairn with a proxy in front of the nameserver and of each store, so every link is delayed but ZooKeeper's. */
export async function startDelayedCairn(directory, roundTripMs) {
  const ports = await Promise.all(Array.from({ length: 5 }, freePort));
  const proxy = fork(new URL("delay-proxy.js", import.meta.url), [JSON.stringify([roundTripMs / 2, ...ports])]);
  const [fronts] = await once(proxy, "message");
  const carriedBytes = async () => (proxy.send("count"), (await once(proxy, "message"))[0]);
  const flags = (index) => ({ listen: `127.0.0.1:${ports[index]}`, advertise: `127.0.0.1:${fronts[index]}` });
  const pingMs = await ping(ports[4], fronts[4]);

  const cluster = defaultCluster(directory, await startZooKeeper());
  await Promise.all([cluster.addNameServer(flags(3)), ...[0, 1, 2].map((index) => cluster.addStore(flags(index)))]);
  await cluster.untilStoresUp(3);
  const system = await throughLibrary(cluster);
  return {
    ...system,
    facts: { ping: { p50Ms: pingMs } },
    async checkCopies(files) {
      const sizeBytes = files.reduce((sum, file) => sum + file.sizeBytes, 0);
      assert((await carriedBytes()) >= 3 * sizeBytes, "Some of the bytes went round the proxy.");
      await system.checkCopies(files);
    },
    stop: () => system.stop().finally(() => proxy.disconnect()),
  };
}

/** The round trip that the proxy really gives. */
async function ping(port, front) {
  const echo = createServer({ noDelay: true }, (socket) => socket.pipe(socket));
  await once(echo.listen(port, "127.0.0.1"), "listening");
  const socket = connect({ host: "127.0.0.1", port: front, noDelay: true });
  const { p50Ms } = await timeCalls(PINGS, 1, () => (socket.write("."), once(socket, "data")));
  await once(socket.end(), "close");
  echo.close();
  return p50Ms;
}
