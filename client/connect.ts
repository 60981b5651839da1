import { scope } from "../core/async.js";
import { CairnError } from "../core/errors.js";
import type { Renewable } from "../core/renewable.js";
import { systemRuntime } from "../core/runtime.js";
import type { Oracle } from "../oracle/oracle.js";
import type { Credentials } from "../rpc/credentials.js";
import { DEFAULT_LINK_TIMEOUT_MS } from "../rpc/grpc-options.js";
import { GrpcTransport } from "../rpc/grpc-transport.js";
import { Lookout } from "../rpc/lookout.js";
import { Peers } from "../rpc/peers.js";
import { clientFor } from "./client.js";
import { type Context, Suspects } from "./connection/context.js";
import { credentialsOf } from "./connection/credentials.js";
import { NameServerList, OracleLookup } from "./connection/leader-finder.js";
import { Operation } from "./connection/operation.js";
import type { Cairn, ConnectOptions } from "./types/types.js";

export const DEFAULT_NAMESERVER = "127.0.0.1:7400";
const DEFAULT_TIMEOUT_MS = 60_000;
/** Unless the caller sets a timeout, an address at which nothing at all answers is most likely a wrong one. */
export const FIRST_CONTACT_MS = 5000;
const SHORTEST_LINK_TIMEOUT_MS = 2000;
const SESSION_TIMEOUT_MS = 10_000;

/** Resolves once ZooKeeper or one of the nameservers has answered. */
export async function connect(options: ConnectOptions = {}): Promise<Cairn> {
  const { context, close } = await openContext(options);
  return clientFor(context, close);
}

export interface ContextOptions extends ConnectOptions {
  /** The ZooKeeper session then runs in this process, and not in a ChildProcessZooKeeper. */
  readonly startsNoPrograms?: boolean;
  /** A server's, in place of `token` and `tls`. */
  readonly credentials?: Renewable<Credentials>;
}

export async function openContext(options: ContextOptions): Promise<{ context: Context; close: () => Promise<void> }> {
  const { zookeeper, nameserver, timeoutMs = DEFAULT_TIMEOUT_MS, signal } = options;
  if (zookeeper !== undefined && nameserver !== undefined)
    throw new CairnError("invalid", "Name either ZooKeeper or the nameservers, not both.");
  if (typeof timeoutMs !== "number" || !(timeoutMs > 0))
    throw new CairnError("invalid", "The timeout must be more than 0 ms.");
  const contactMs = options.timeoutMs ?? FIRST_CONTACT_MS;
  const credentials = options.credentials?.current ?? credentialsOf(options);
  // A dead link must be noticed early enough to leave time for another store.
  const linkTimeoutMs = Math.min(Math.max(timeoutMs / 4, SHORTEST_LINK_TIMEOUT_MS), DEFAULT_LINK_TIMEOUT_MS);
  const transport = new GrpcTransport(linkTimeoutMs, credentials);
  options.credentials?.onRenewed((renewed) => transport.renew(renewed));
  const lifetime = scope();
  const finder =
    zookeeper === undefined
      ? new NameServerList(nameserver ?? DEFAULT_NAMESERVER)
      : await lookUpInZooKeeper(
          await zooKeeperAt(zookeeper, contactMs, options.startsNoPrograms),
          signal,
          lifetime.signal,
        );
  const runtime = systemRuntime();
  const context = {
    runtime,
    peers: new Peers(new Lookout(transport, runtime.clock, finder, lifetime.signal)),
    finder,
    hasToken: credentials.token !== undefined,
    suspects: new Suspects(runtime.clock),
    timeoutMs,
    signal: lifetime.signal,
  };
  const close = (): Promise<void> => {
    lifetime.abort(new CairnError("unavailable", "The connection has been closed; connect again."));
    transport.close();
    return finder.close();
  };
  try {
    if (zookeeper === undefined) await greet({ ...context, timeoutMs: contactMs }, signal);
    return { context, close };
  } catch (error) {
    await close();
    throw error;
  }
}

/** Waits for any nameserver to answer. A silent one must not use up the time that the others need. */
function greet(context: Context, signal: AbortSignal | undefined): Promise<unknown> {
  return Operation.run(context, signal, (operation) =>
    operation.askLeader((nameserver, options) =>
      nameserver.findLeader({}, { ...options, timeoutMs: SHORTEST_LINK_TIMEOUT_MS }),
    ),
  );
}

async function zooKeeperAt(connectString: string, connectTimeoutMs: number, inThisProcess = false): Promise<Oracle> {
  const options = { connectString, sessionTimeoutMs: SESSION_TIMEOUT_MS, createChroot: false, connectTimeoutMs };
  // Imported here, so that clients which do not need ZooKeeper load none of this.
  if (inThisProcess) return new (await import("../oracle/zookeeper/zookeeper.js")).ZooKeeperOracle(options);
  return new (await import("../oracle/zookeeper/child-proxy.js")).ChildProcessZooKeeper(options);
}

async function lookUpInZooKeeper(
  oracle: Oracle,
  connecting: AbortSignal | undefined,
  lifetime: AbortSignal,
): Promise<OracleLookup> {
  return new OracleLookup(oracle, await oracle.connect(connecting), lifetime);
}
