import { lookup } from "node:dns/promises";
import type { Address } from "../../core/address.js";
import { abortable, onAbort, sleep } from "../../core/async.js";
import { systemClock } from "../../core/runtime.js";
import { type ConnectionOptions, type ZooKeeperReply, Status, ZooKeeperConnection } from "./connection.js";

/** -1 would match every version. */
const IMPOSSIBLE_VERSION = -2;
const FIRST_PAUSE_MS = 25;
const LONGEST_PAUSE_MS = 500;

/**
 * A write that must fail. Its failure is committed by the quorum like any transaction, yet changes nothing and
 * triggers no watch. ZooKeeper's own `sync` would not do: a leader answers it alone, even one that was deposed.
 */
export async function passThroughQuorum(connection: ZooKeeperConnection): Promise<ZooKeeperReply> {
  const { status } = await connection.set("/", "", IMPOSSIBLE_VERSION);
  return { status: status === Status.badVersion || status === Status.noAuth ? Status.ok : status };
}

/** Connects a session to a working server, trying each in order. */
export class Dialer {
  private servers: string[] = [];
  /** Starts at random, which spreads sessions over the ensemble. */
  private nextServer = Math.floor(Math.random() * 2 ** 16);

  constructor(
    private readonly hosts: readonly Address[],
    /** How long one try of every server may take. */
    private readonly roundTimeoutMs: number,
  ) {}

  /** Keeps trying until a server has caught up with the quorum or has declared the session expired. */
  async dial(options: Omit<ConnectionOptions, "server">, signal: AbortSignal): Promise<ZooKeeperConnection> {
    if (this.servers.length === 0) await this.lookUpServers(signal);
    const longestPauseMs = Math.min(LONGEST_PAUSE_MS, this.roundTimeoutMs / 10);
    for (let pauseMs = FIRST_PAUSE_MS; ; pauseMs = Math.min(2 * pauseMs, longestPauseMs)) {
      const first = this.nextServer % this.servers.length;
      for (const server of [...this.servers.slice(first), ...this.servers.slice(0, first)]) {
        this.nextServer++;
        const connection = await this.attempt({ ...options, server }, signal);
        if (connection) return connection;
      }
      await sleep(systemClock, pauseMs, signal);
      await this.lookUpServers(signal);
    }
  }

  private async attempt(options: ConnectionOptions, signal: AbortSignal): Promise<ZooKeeperConnection | undefined> {
    signal.throwIfAborted();
    const connection = new ZooKeeperConnection(options);
    const release = onAbort(signal, () => connection.close());
    const cancelDeadline = systemClock.after(this.roundTimeoutMs / this.servers.length, () => {
      // After the handshake, closing would end the very session that is being resumed.
      if (!connection.granted) connection.close();
    });
    const { status } = await passThroughQuorum(connection);
    cancelDeadline();
    release();
    if (signal.aborted) connection.close();
    signal.throwIfAborted();
    if (status === Status.ok || connection.expired) return connection;
    connection.close();
    return undefined;
  }

  private async lookUpServers(signal: AbortSignal): Promise<void> {
    const servers = (await abortable(Promise.all(this.hosts.map(serversAt)), signal)).flat();
    if (servers.length > 0) this.servers = servers;
  }
}

async function serversAt({ host, port }: Address): Promise<string[]> {
  // The C client, like `lookup`, wants an IPv6 address without its brackets.
  const found = await lookup(host.replace(/^\[|\]$/g, ""), { all: true }).catch(() => []);
  return found.map(({ address }) => `${address}:${port}`);
}
