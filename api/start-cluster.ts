import { connect } from "../client/connect.js";
import type { Cairn, ConnectOptions } from "../client/types/types.js";
import { CairnError } from "../core/errors.js";
import { MAX_EMBEDDED_STORES, SERVER_DEFAULTS } from "../core/server-defaults.js";

export interface ClusterOptions {
  /** Where the data is kept, as by `cairn dev --dir`. By default, a temporary directory that `stop` removes. */
  dir?: string;
  /** From 1 to 64, and 3 by default. */
  stores?: number;
  /** Aborts the start. It has no effect once the cluster has started. */
  signal?: AbortSignal;
}

/** A whole cluster inside this process. */
export interface Cluster {
  /** The nameserver's `HOST:PORT`, on loopback. */
  readonly address: string;
  /** A new connection, which `stop` closes. */
  connect(options?: Pick<ConnectOptions, "timeoutMs" | "signal">): Promise<Cairn>;
  /**
   * Stops the servers, so that the process can exit. If one had failed, it rejects with that failure once all have
   * stopped.
   */
  stop(): Promise<void>;
}

/** Starts what `cairn dev` runs, silently and on free ports. Resolves once it accepts writes. */
export async function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  const { dir, stores = SERVER_DEFAULTS.stores, signal } = options;
  if (dir !== undefined && (typeof dir !== "string" || dir === ""))
    throw new CairnError("invalid", "dir must name a directory; leave it out for a temporary one.");
  if (!Number.isInteger(stores) || stores < 1 || stores > MAX_EMBEDDED_STORES)
    throw new CairnError("invalid", `stores must be a whole number from 1 to ${MAX_EMBEDDED_STORES}.`);
  // Imported here, so that programs which only connect load neither the servers nor their native addon.
  const { serveEmbedded } = await import("../servers/embedded.js");
  const servers = await serveEmbedded(dir, stores, signal);

  const connections: Promise<Cairn>[] = [];
  let stopped: Promise<void> | undefined;
  async function stop(): Promise<void> {
    await Promise.allSettled(connections.map(async (connection) => (await connection).close()));
    await servers.stop();
  }
  return {
    address: servers.address,
    connect(connectOptions) {
      if (stopped) return Promise.reject(new CairnError("unavailable", "The cluster has been stopped; start another."));
      const connection = connect({ ...connectOptions, nameserver: servers.address });
      connections.push(connection);
      return connection;
    },
    stop: () => (stopped ??= stop()),
  };
}
