import { hostname } from "node:os";
import type { DescService } from "@bufbuild/protobuf";
import { parseAddress } from "../core/address.js";
import type { CairnError } from "../core/errors.js";
import { type Runtime, systemClock } from "../core/runtime.js";
import { SERVER_DEFAULTS } from "../core/server-defaults.js";
import { openDirectory } from "../filestore/directory.js";
import { startFileStore } from "../filestore/filestore.js";
import { NAMESERVER_POLICY } from "../nameserver/access.js";
import { startNameServer } from "../nameserver/nameserver.js";
import type { Oracle } from "../oracle/oracle.js";
import { FileStore } from "../proto/gen/cairn/v1/filestore_pb.js";
import { NameServer } from "../proto/gen/cairn/v1/nameserver_pb.js";
import { Health } from "../proto/gen/grpc/health/v1/health_pb.js";
import { countCalls } from "../rpc/call-counts.js";
import { healthRoutes } from "../rpc/health.js";
import { listen, type Listener } from "../rpc/listener.js";
import { GrpcTransport } from "../rpc/grpc-transport.js";
import { guardRoutes, type Policy } from "../rpc/guard.js";
import type { Route } from "../rpc/transport.js";
import type { CommonFlags, LeaderFlags, StoreFlags } from "./flags.js";
import { askOwn, type NameServerPart, type Part, type Parts, type StorePart } from "./parts.js";
import { checkMayListen } from "./security.js";
import type { Teardown } from "./teardown.js";

/** What the servers of one process have in common. */
export interface Host {
  readonly runtime: Runtime;
  readonly oracle: Oracle;
  readonly teardown: Teardown;
  /** Cuts the start short. */
  readonly signal: AbortSignal;
}

export interface Server extends Parts {
  /** Where it listens. */
  readonly address: string;
  /** Resolves if it cannot go on. */
  readonly failed: Promise<CairnError>;
}

export interface Endpoint {
  readonly listener: Listener;
  readonly advertised: string;
  readonly transport: GrpcTransport;
}

const EVERY_INTERFACE = new Set(["0.0.0.0", "[::]"]);

async function openEndpoint(service: DescService, flags: CommonFlags, teardown: Teardown): Promise<Endpoint> {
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

/** The counting is outside the guard, so that it sees refusals. Health needs no token. */
function serve<S extends DescService>(
  listener: Listener,
  service: S,
  { routes, whyNotReady }: { routes: Route[]; whyNotReady: Part["whyNotReady"] },
  policy: Policy<S>,
  { security }: CommonFlags,
): Part {
  const guarded = security?.keyring ? guardRoutes(routes, policy, security.keyring, systemClock) : routes;
  const health = healthRoutes(service, () => whyNotReady() === undefined, systemClock);
  const counted = countCalls([...guarded, ...health], systemClock);
  listener.serve(counted.routes);
  return { calls: counted.calls, whyNotReady };
}

/** Apart from the rest, so that a port in use is found before anything has been written. */
export function listenAsNameServer(flags: CommonFlags, teardown: Teardown): Promise<Endpoint> {
  return openEndpoint(NameServer, flags, teardown);
}

export async function serveNameServer(
  { runtime, oracle, teardown, signal }: Host,
  endpoint: Endpoint,
  flags: LeaderFlags,
  defaultReplicas: number = SERVER_DEFAULTS.replicas,
): Promise<Server> {
  const { listener, transport, advertised } = endpoint;
  const session = await oracle.connect(signal);
  const nameserver = startNameServer(
    { runtime, transport, oracle, session, address: advertised, machine: hostname() },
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
  const part: NameServerPart = {
    ...serve(listener, NameServer, nameserver, NAMESERVER_POLICY, flags),
    address: advertised,
    transport,
    status: (request) => askOwn(nameserver.routes, NameServer.method.status, signal, request),
  };
  return { address: listener.address, failed: nameserver.failed, nameserver: part, stores: [] };
}

export async function serveFileStore({ runtime, oracle, teardown, signal }: Host, flags: StoreFlags): Promise<Server> {
  const { listener, transport, advertised } = await openEndpoint(FileStore, flags, teardown);
  // First, so that a mistyped ZooKeeper address leaves no new store behind.
  const session = await oracle.connect(signal);
  teardown.add(() => session.close());
  const disk = await openDirectory(flags.dir, runtime.randomId().slice(0, STORE_ID_DIGITS));
  teardown.add(() => disk.close());
  const store = startFileStore(
    { runtime, transport, oracle, session, disk, address: advertised },
    {
      heartbeatMs: flags.heartbeat,
      capacityBytes: flags.capacity,
      zone: flags.zone || undefined,
      maxUploads: flags.maxUploads,
      uploadIdleMs: flags.uploadIdle,
      scrubIntervalMs: flags.scrubInterval,
      scrubBytesPerSecond: flags.scrubRate,
      // The sender may need a whole link timeout to notice that the store before this one has failed.
      uploadResumeMs: 1.5 * flags.linkTimeout,
    },
  );
  teardown.add(() => {
    listener.close();
    return store.stop();
  });
  teardown.add(() => store.windDown(flags.stopTimeout));
  const part: StorePart = {
    ...serve(listener, FileStore, store, store.policy, flags),
    stats: () => askOwn(store.routes, FileStore.method.stats, signal),
  };
  return { address: listener.address, failed: store.failed, stores: [part] };
}

/** Short enough to type. */
const STORE_ID_DIGITS = 16;
