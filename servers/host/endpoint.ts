import { hostname } from "node:os";
import type { DescService } from "@bufbuild/protobuf";
import { parseAddress } from "../../core/address.js";
import type { CairnError } from "../../core/errors.js";
import { type Runtime, systemClock } from "../../core/runtime.js";
import type { Oracle } from "../../oracle/oracle.js";
import { Health } from "../../proto/gen/grpc/health/v1/health_pb.js";
import { countCalls } from "../../rpc/call-counts.js";
import { GrpcTransport } from "../../rpc/grpc-transport.js";
import { guardRoutes, type Policy } from "../../rpc/guard.js";
import { healthRoutes } from "../../rpc/health.js";
import { listen, type Listener } from "../../rpc/listener.js";
import type { Route } from "../../rpc/transport.js";
import type { CommonFlags } from "./flags.js";
import type { Component, Components } from "./components.js";
import { checkMayListen } from "./security.js";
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

const EVERY_INTERFACE = new Set(["0.0.0.0", "[::]"]);

export async function openEndpoint(service: DescService, flags: CommonFlags, teardown: Teardown): Promise<Endpoint> {
  const { security = {} } = flags;
  const { keyring, identity, trust } = security;
  checkMayListen(flags.listen, security);
  const listener = await listen(flags.listen, [...service.methods, ...Health.methods], flags.linkTimeout, identity);
  const transport = new GrpcTransport(flags.linkTimeout, { token: keyring?.issue({ role: "server" }), trust });
  teardown.add(() => {
    listener.close();
    transport.close();
  });
  const bound = parseAddress(listener.address);
  const { host, port } = flags.advertise === undefined ? bound : parseAddress(flags.advertise);
  return { listener, transport, advertised: `${EVERY_INTERFACE.has(host) ? hostname() : host}:${port || bound.port}` };
}

/**
 * Serves the routes with token checks, call counts and the health service. Refused calls are counted too, and health
 * needs no token.
 */
export function serve<S extends DescService>(
  listener: Listener,
  service: S,
  { routes, whyNotReady }: { routes: Route[]; whyNotReady: Component["whyNotReady"] },
  policy: Policy<S>,
  { security }: CommonFlags,
): Component {
  const guarded = security?.keyring ? guardRoutes(routes, policy, security.keyring, systemClock) : routes;
  const health = healthRoutes(service, () => whyNotReady() === undefined, systemClock);
  const counted = countCalls([...guarded, ...health], systemClock);
  listener.serve(counted.routes);
  return { calls: counted.calls, whyNotReady };
}
