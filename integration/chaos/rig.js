import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Cluster } from "../support/cluster.js";
import { startProxy } from "../support/proxy.js";
import { startZooKeeper } from "../support/zookeeper.js";

export const SESSION_TIMEOUT_MS = 1500;

export const HOSTS = ["a", "b", "c"];

const FLAGS = { heartbeat: "300ms", sessionTimeout: `${SESSION_TIMEOUT_MS}ms`, linkTimeout: "1500ms" };
const NAMESERVER_FLAGS = { ...FLAGS, gcInterval: "200ms", gcAge: "100ms", gcVersions: 1, startupWait: "2s" };
/** So small that the workload's few files are worth moving. */
const STORE_FLAGS = { ...FLAGS, capacity: "16MiB" };

/**
 * A cluster in which every server has an `inbound` proxy in front of it, and `toZooKeeper` proxies of its own.
 * With three ZooKeeper servers it is three hosts, and each server has a `host`.
 */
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

  async function add(start, host) {
    const inbound = await proxyTo(
      () => cluster.servers.find(({ flags }) => flags.advertise === inbound.address).listening,
    );
    const toZooKeeper = await Promise.all(zooKeeper.nodes.map((node) => proxyTo(() => node.address)));
    const zookeeper = toZooKeeper.map(({ address }) => address).join(",") + cluster.chroot;
    Object.assign(await start({ advertise: inbound.address, zookeeper }, host), { inbound, toZooKeeper, host });
  }

  async function close() {
    await cluster.close();
    await Promise.all(proxies.map((proxy) => proxy.close()));
    await zooKeeper.stop();
    await rm(directory, { recursive: true, force: true, maxRetries: 3 });
  }

  try {
    const hosts = zooKeepers === HOSTS.length ? HOSTS : [];
    const times = (count, start) =>
      Array.from({ length: count }, (_, index) => add(start, hosts[index % hosts.length]));
    await Promise.all([
      ...times(2, (flags) => cluster.addNameServer(flags)),
      ...times(stores, (flags, zone) => cluster.addStore({ ...flags, zone })),
    ]);
    await cluster.untilStoresUp(stores);
    // Each host keeps its first store.
    for (const store of cluster.stores)
      store.movable = cluster.stores.find(({ host }) => host === store.host) !== store;
    return { cluster, zooKeeper, hasHosts: hosts.length > 0, close };
  } catch (error) {
    await close();
    throw error;
  }
}
