import { hostname } from "node:os";
import type { DescService } from "@bufbuild/protobuf";
import { getCredential } from "../../client/admin/credentials.js";
import { parseAddress } from "../../core/address.js";
import { CredentialCache } from "../../core/credential-cache.js";
import { CairnError } from "../../core/errors.js";
import type { Renewable } from "../../core/renewable.js";
import { type Runtime, systemClock } from "../../core/runtime.js";
import type { Oracle } from "../../oracle/oracle.js";
import { Machine } from "../../proto/gen/cairn/v1/machine_pb.js";
import { Health } from "../../proto/gen/grpc/health/v1/health_pb.js";
import { countCalls } from "../../rpc/call-counts.js";
import type { Credentials } from "../../rpc/credentials.js";
import { Doorkeeper } from "../../rpc/doorkeeper.js";
import { GrpcTransport } from "../../rpc/grpc-transport.js";
import { type Decision, guardRoutes, type Policy } from "../../rpc/guard.js";
import { healthRoutes } from "../../rpc/health.js";
import { listen, type Listener } from "../../rpc/listener.js";
import { Peers } from "../../rpc/peers.js";
import type { Route } from "../../rpc/transport.js";
import type { CommonFlags } from "./flags.js";
import type { Component, Components } from "./components.js";
import { MACHINE_POLICY, machineRoutes } from "./machine.js";
import { checkMayListen, ownCredentials } from "./security.js";
import type { Teardown } from "./teardown.js";

/** What the servers of one process have in common. */
export interface Host {
  readonly runtime: Runtime;
  readonly oracle: Oracle;
  readonly teardown: Teardown;
  /** Aborts the start. */
  readonly signal: AbortSignal;
}

export interface Server extends Components {
  /** Where it listens. */
  readonly address: string;
  /** Resolves with the error if the server fails for good. */
  readonly failed: Promise<CairnError>;
}

export interface Endpoint {
  readonly listener: Listener;
  readonly advertised: string;
  readonly transport: GrpcTransport;
}

export const EVERY_INTERFACE = new Set(["0.0.0.0", "[::]"]);

export async function openEndpoint(service: DescService, flags: CommonFlags, teardown: Teardown): Promise<Endpoint> {
  const { security = {} } = flags;
  checkMayListen(flags.listen, security);
  const listener = await listen(
    flags.listen,
    [...service.methods, ...Machine.methods, ...Health.methods],
    flags.linkTimeout,
    security.identity,
  );
  const transport = renewingTransport(ownCredentials(security, "server"), flags.linkTimeout);
  teardown.add(() => {
    listener.close();
    transport.close();
  });
  const bound = parseAddress(listener.address);
  const { host, port } = flags.advertise === undefined ? bound : parseAddress(flags.advertise);
  return { listener, transport, advertised: `${EVERY_INTERFACE.has(host) ? hostname() : host}:${port || bound.port}` };
}

export function renewingTransport(credentials: Renewable<Credentials>, linkTimeoutMs?: number): GrpcTransport {
  const transport = new GrpcTransport(linkTimeoutMs, credentials.current);
  credentials.onRenewed((renewed) => transport.renew(renewed));
  return transport;
}

/** Undefined if the cluster has no secret. `leader` gives the one that the server knows of. */
export function doorkeeperFor(
  { transport }: Endpoint,
  { security }: CommonFlags,
  leader: () => string | undefined,
): Doorkeeper | undefined {
  const peers = new Peers(transport);
  const credentials = new CredentialCache(systemClock, async (id, timeoutMs) => {
    const address = leader();
    if (address === undefined) throw new CairnError("unavailable", "No nameserver leads at the moment.");
    return getCredential(peers.nameserver(address), id, timeoutMs);
  });
  return security?.keyring && new Doorkeeper(security.keyring, credentials, systemClock);
}

interface Guarding<S extends DescService> {
  readonly policy: Policy<S>;
  readonly doorkeeper: Doorkeeper | undefined;
  readonly observe: ((decision: Decision) => void) | undefined;
}

/**
 * Serves the routes with token checks, call counts and the health service. Refused calls are counted too, and health
 * needs no token.
 */
export function serve<S extends DescService>(
  listener: Listener,
  service: S,
  { routes, whyNotReady }: { routes: Route[]; whyNotReady: Component["whyNotReady"] },
  { policy, doorkeeper, observe }: Guarding<S>,
  /** A store's. */
  directory?: string,
): Component {
  const all = [...routes, ...machineRoutes(directory)];
  const guarded = doorkeeper ? guardRoutes<S>(all, { ...policy, ...MACHINE_POLICY }, doorkeeper, observe) : all;
  const health = healthRoutes(service, () => whyNotReady() === undefined, systemClock);
  const counted = countCalls([...guarded, ...health], systemClock);
  listener.serve(counted.routes);
  return { calls: counted.calls, whyNotReady, doorkeeper };
}
