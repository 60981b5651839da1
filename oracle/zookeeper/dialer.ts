import { randomUUID } from "node:crypto";
import type { Address } from "../../core/address.js";
import { abortable, onAbort, sleep } from "../../core/async.js";
import { systemClock } from "../../core/runtime.js";
import { type ConnectionOptions, type ZooKeeperReply, Status, ZooKeeperConnection } from "./connection.js";
import { serversAt } from "./look-up.js";

const MISSING_NODE = `/cairn-${randomUUID()}`;
const FIRST_PAUSE_MS = 25;
const LONGEST_PAUSE_MS = 500;
/** How long a server has for its handshake while there are others to try. It doubles with each round. */
const FIRST_PATIENCE_MS = 500;

/**
 * A write that must fail. Its failure is committed by the quorum like any transaction, yet changes nothing and
 * triggers no watch. ZooKeeper's own `sync` would not do: a leader answers it alone, even one that was deposed. Nor
 * would a node that exists: with `enableEagerACLCheck`, any server refuses alone what the node's ACL forbids.
 */
export async function passThroughQuorum(connection: ZooKeeperConnection): Promise<ZooKeeperReply> {
  const { status } = await connection.set(MISSING_NODE, "", 0);
  return { status: status === Status.noNode ? Status.ok : status };
}

/** Connects a session to a working server, trying each in order. */
export class Dialer {
  /** Starts at random, which spreads sessions over the ensemble. */
  private nextHost = Math.floor(Math.random() * 2 ** 16);
  private lastTried = "";
  private readonly serversOf = new Map<Address, string[]>();

  constructor(
    private readonly hosts: readonly Address[],
    /** How long one try of every server may take. */
    private readonly roundTimeoutMs: number,
  ) {}

  /** Whether there is another server to turn to when one is slow. */
  get hasChoice(): boolean {
    return this.serverCount > 1;
  }

  /** Keeps trying until a server has caught up with the quorum or has declared the session expired. */
  async dial(options: Omit<ConnectionOptions, "server">, signal: AbortSignal): Promise<ZooKeeperConnection> {
    const longestPauseMs = Math.min(LONGEST_PAUSE_MS, this.roundTimeoutMs / 10);
    for (let growth = 1; ; growth *= 2) {
      for await (const server of this.round(signal)) {
        const shareMs = this.roundTimeoutMs / this.serverCount;
        const patienceMs = this.hasChoice ? Math.min(growth * FIRST_PATIENCE_MS, shareMs) : shareMs;
        const connection = await attempt({ ...options, server }, patienceMs, signal);
        if (connection) return connection;
      }
      await sleep(systemClock, Math.min(growth * FIRST_PAUSE_MS, longestPauseMs), signal);
    }
  }

  private get serverCount(): number {
    return this.hosts.reduce((count, host) => count + (this.serversOf.get(host)?.length || 1), 0);
  }

  /** Every server once, and the one that was last in use last. A name is looked up only when its turn comes. */
  private async *round(signal: AbortSignal): AsyncGenerator<string> {
    for (const host of rotated(this.hosts, this.nextHost)) {
      this.nextHost++;
      const servers = await abortable(serversAt(host), signal);
      this.serversOf.set(host, servers);
      const last = servers.indexOf(this.lastTried);
      for (const server of rotated(servers, last < 0 ? this.nextHost : last + 1)) yield (this.lastTried = server);
    }
  }
}

async function attempt(
  options: ConnectionOptions,
  patienceMs: number,
  signal: AbortSignal,
): Promise<ZooKeeperConnection | undefined> {
  signal.throwIfAborted();
  const connection = new ZooKeeperConnection(options);
  const release = onAbort(signal, () => connection.close());
  const cancelDeadline = systemClock.after(patienceMs, () => {
    // After the handshake, the server is only waiting for the quorum, and another would be no quicker.
    if (!connection.granted) connection.close();
  });
  const { status } = await passThroughQuorum(connection);
  cancelDeadline();
  release();
  if (signal.aborted) connection.close();
  signal.throwIfAborted();
  if (status === Status.ok || connection.expired) return connection;
  // Rule 9 (fencing): to close would end a session that is being resumed, while its lease still runs.
  if (options.credentials) connection.hangUp();
  else connection.close();
  return undefined;
}

function rotated<T>(items: readonly T[], by: number): T[] {
  const first = by % items.length;
  return [...items.slice(first), ...items.slice(0, first)];
}
