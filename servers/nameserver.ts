import { hostname } from "node:os";
import { SERVER_DEFAULTS } from "../core/server-defaults.js";
import { NAMESERVER_POLICY } from "../nameserver/handlers/access.js";
import { startNameServer } from "../nameserver/nameserver.js";
import { NameServer } from "../proto/gen/cairn/v1/nameserver_pb.js";
import { auditing } from "./host/audit.js";
import { doorkeeperFor, type Endpoint, type Host, openEndpoint, serve, type Server } from "./host/endpoint.js";
import type { CommonFlags, LeaderFlags } from "./host/flags.js";
import { askOwn, type NameServerComponent } from "./host/components.js";
import { sharing } from "./host/links.js";
import type { Teardown } from "./host/teardown.js";

/**
 * Binds the port. This is separate from `serveNameServer`, so that a port in use is found before anything has been
 * written.
 */
export function listenAsNameServer(flags: CommonFlags, teardown: Teardown): Promise<Endpoint> {
  return openEndpoint(NameServer, flags, teardown);
}

export async function serveNameServer(
  { runtime, oracle, teardown, signal }: Host,
  endpoint: Endpoint,
  flags: LeaderFlags,
  defaultReplicas: number = flags.defaultReplicas ?? SERVER_DEFAULTS.replicas,
): Promise<Server> {
  const { listener, transport, advertised } = endpoint;
  const { keyring, audit } = flags.security ?? {};
  const share = flags.httpUrl === undefined ? undefined : sharing(flags.httpUrl, advertised, keyring, runtime.clock);
  const session = await oracle.connect(signal);
  const nameserver = startNameServer(
    { runtime, transport, oracle, session, address: advertised, machine: hostname(), share },
    {
      replicas: flags.replicas,
      defaultReplicas,
      heartbeatMs: flags.heartbeat,
      startupWaitMs: flags.startupWait,
      gcIntervalMs: flags.gcInterval,
      gcAgeMs: flags.gcAge,
      gcVersions: flags.gcVersions,
      repairDelayMs: flags.repairDelay,
      rebalanceBytesPerSecond: flags.rebalanceRate,
    },
  );
  teardown.add(() => nameserver.stop());
  teardown.add(() => nameserver.windDown());
  const doorkeeper = doorkeeperFor(endpoint, flags, nameserver.leader);
  const observe = audit && auditing(audit, () => nameserver.leader() === advertised);
  const component: NameServerComponent = {
    ...serve(listener, NameServer, nameserver, { policy: NAMESERVER_POLICY, doorkeeper, observe }),
    address: advertised,
    transport,
    status: (request) => askOwn(nameserver.routes, NameServer.method.status, signal, request),
  };
  return { address: listener.address, failed: nameserver.failed, nameserver: component, stores: [] };
}
