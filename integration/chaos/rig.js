import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Cluster } from "../support/cluster.js";
import { startProxy } from "../support/proxy.js";
import { startZooKeeper } from "../support/zookeeper.js";

export const SESSION_TIMEOUT_MS = 1500;

const FLAGS = { heartbeat: "300ms", sessionTimeout: `${SESSION_TIMEOUT_MS}ms`, linkTimeout: "1500ms" };
const NAMESERVER_FLAGS = { ...FLAGS, gcInterval: "200ms", gcAge: "100ms", gcVersions: 1, startupWait: "2s" };
/** So small that the workload's few files are worth moving. */
const STORE_FLAGS = { ...FLAGS, capacity: "16MiB" };

/** A cluster in which every server has an `inbound` proxy in front of it, and `toZooKeeper` proxies of its own. */
export async function startRig({ zooKeepers, stores }) {
  const directory = await mkdtemp(join(tmpdir(), "cairn-chaos-"));
  const zooKeeper = await startZooKeeper({ servers: zooKeepers });
  const cluster = new Cluster(directory, { zooKeeper, nameserverFlags: NAMESERVER_FLAGS, storeFlags: STORE_FLAGS });
  const proxies = [];

  async function proxyTo(getAddress) {
    const proxy = await startProxy(getAddress);
    proxies.push(proxy);
    return proxy;
  }

  async function add(start) {
    const inbound = await proxyTo(
      () => cluster.servers.find(({ flags }) => flags.advertise === inbound.address).listening,
    );
    const toZooKeeper = await Promise.all(zooKeeper.nodes.map((node) => proxyTo(() => node.address)));
    const zookeeper = toZooKeeper.map(({ address }) => address).join(",") + cluster.chroot;
    Object.assign(await start({ advertise: inbound.address, zookeeper }), { inbound, toZooKeeper });
  }

  async function close() {
    await cluster.close();
    await Promise.all(proxies.map((proxy) => proxy.close()));
    await zooKeeper.stop();
    await rm(directory, { recursive: true, force: true, maxRetries: 3 });
  }

  try {
    const times = (count, start) => Array.from({ length: count }, () => add(start));
    await Promise.all([
      ...times(2, (flags) => cluster.addNameServer(flags)),
      ...times(stores, (flags) => cluster.addStore(flags)),
    ]);
    await cluster.untilStoresUp(stores);
    return { cluster, zooKeeper, close };
  } catch (error) {
    await close();
    throw error;
  }
}
