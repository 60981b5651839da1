import { Cluster } from "../../integration/support/cluster.js";

/** The tests' cluster of separate processes, with the servers' own defaults in place of the tests' quick timers. */
export function defaultCluster(directory, zooKeeper, { security, command } = {}) {
  const cluster = new Cluster(directory, { zooKeeper, security, command });
  cluster.nameserverFlags = { ...security?.serverFlags, zookeeper: cluster.zookeeper };
  cluster.storeFlags = { ...cluster.nameserverFlags };
  return cluster;
}

/** Stops the cluster, and fails if a server had exited by itself. */
export async function closeCluster(cluster) {
  await cluster.close();
  const [crash] = cluster.servers.flatMap((server) => server.crashes);
  if (crash) throw new Error(`A server exited with ${crash.code ?? crash.signal}:\n${crash.log}`);
}
