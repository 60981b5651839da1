import { deferred, scope } from "../core/async.js";
import { CairnError, hasCode } from "../core/errors.js";
import type { Runtime } from "../core/runtime.js";
import type { Oracle, OracleSession } from "../oracle/oracle.js";
import { insist, withSessions } from "../oracle/sessions.js";
import { formatLeader } from "../oracle/znodes.js";
import { NameServer } from "../proto/gen/cairn/v1/nameserver_pb.js";
import { Peers } from "../rpc/peers.js";
import { routesOf } from "../rpc/service.js";
import type { Route, Transport } from "../rpc/transport.js";
import { type AdminHandlers, adminHandlers } from "./admin-handlers.js";
import { type ClientHandlers, clientHandlers } from "./client-handlers.js";
import { Cluster } from "./cluster.js";
import { Collection } from "./collection.js";
import { campaign, Lease } from "./election.js";
import { Ledger } from "./ledger.js";
import { LockRelay } from "./lock-relay.js";
import { Repair } from "./repair.js";
import type { NameServerSettings } from "./settings.js";
import { type StoreHandlers, storeHandlers } from "./store-handlers.js";
import { trimSurplus } from "./trimming.js";
import { writeOffMissingStores } from "./write-off.js";

export interface NameServerEnvironment {
  readonly runtime: Runtime;
  readonly transport: Transport;
  readonly oracle: Oracle;
  /** The nameserver opens the later sessions itself. */
  readonly session: OracleSession;
  /** Where others reach this nameserver. */
  readonly address: string;
  readonly machine: string;
}

export interface RunningNameServer {
  readonly routes: Route[];
  /** Resolves if the oracle holds something that this release cannot use. The nameserver must then be stopped. */
  readonly failed: Promise<CairnError>;
  /** Gives up the lead at once, if it has it. */
  stop(): Promise<void>;
}

type LeaderHandlers = ClientHandlers & StoreHandlers & AdminHandlers;

interface Standing {
  /** As far as this nameserver knows. */
  leader?: string;
  term?: { handlers: LeaderHandlers; signal: AbortSignal };
}

export function startNameServer(environment: NameServerEnvironment, settings: NameServerSettings): RunningNameServer {
  const { runtime, oracle, session } = environment;
  const lifetime = scope();
  const failed = deferred<CairnError>();
  const standing: Standing = {};
  const ended = withSessions(runtime, oracle, session, lifetime.signal, async (current, signal) => {
    try {
      await standByThenLead(environment, settings, standing, current, signal);
    } catch (error) {
      if (hasCode(error, "invalid")) failed.resolve(error);
      throw error;
    }
  });

  function leading(): LeaderHandlers {
    const { term, leader } = standing;
    if (term && !term.signal.aborted) return term.handlers;
    const message = leader === undefined ? "No nameserver leads at the moment." : `The leader is at ${leader}.`;
    throw new CairnError("unavailable", message, { reason: "not_leader", leader });
  }

  const locks = new LockRelay(runtime, oracle);
  const routes = routesOf(NameServer, {
    findLeader: () => ({ leader: standing.term ? environment.address : standing.leader }),
    doCreate: (...call) => leading().doCreate(...call),
    confirmWrite: (...call) => leading().confirmWrite(...call),
    doRead: (...call) => leading().doRead(...call),
    prepareDelete: (...call) => leading().prepareDelete(...call),
    doDelete: (...call) => leading().doDelete(...call),
    list: (...call) => leading().list(...call),
    lock: (...call) => locks.serve(...call),
    registerFilesAndTombstones: (...call) => leading().registerFilesAndTombstones(...call),
    heartBeat: (...call) => leading().heartBeat(...call),
    addFileOrTombstone: (...call) => leading().addFileOrTombstone(...call),
    status: (...call) => leading().status(...call),
    collect: (...call) => leading().collect(...call),
    fsck: (...call) => leading().fsck(...call),
    forget: (...call) => leading().forget(...call),
  });

  return {
    routes,
    failed: failed.promise,
    async stop() {
      lifetime.abort(new CairnError("unavailable", "The nameserver is stopping."));
      await Promise.all([ended, locks.stop()]);
    },
  };
}

/** One session's life. The term ends before the session is closed, so the leader is silent before it is replaced. */
async function standByThenLead(
  { runtime, transport, address, machine }: NameServerEnvironment,
  settings: NameServerSettings,
  standing: Standing,
  session: OracleSession,
  sessionSignal: AbortSignal,
): Promise<void> {
  const { clock, log } = runtime;
  let term: AbortController | undefined;
  try {
    const deposed = await campaign(
      { clock, session, signal: sessionSignal },
      formatLeader(address, machine),
      (leader) => {
        // After a restart, /leader can still name this address on behalf of the previous process.
        standing.leader = leader === address ? undefined : leader;
        if (leader !== undefined) log.info({ leader }, "standing by");
      },
    );
    const { signal } = (term = scope(sessionSignal, deposed));
    const candidate = { clock, session, signal };
    const fresh = { clusterId: runtime.randomId(), termId: runtime.randomId(), replicas: settings.replicas };
    const ledger = await Ledger.takeOver(candidate, fresh, (reason) => term?.abort(reason));
    const lease = new Lease(candidate);
    if (!(await insist(clock, signal, () => lease.renew()))) return;

    const cluster = new Cluster({ runtime, settings, peers: new Peers(transport), ledger, lease, signal });
    const repair = new Repair(cluster);
    const collection = new Collection(cluster, repair);
    const handlers = {
      ...clientHandlers(cluster, repair, collection),
      ...storeHandlers(cluster),
      ...adminHandlers(cluster, collection, address),
    };
    standing.term = { handlers, signal };
    log.info({ epoch: Number(ledger.term.epoch), replicas: cluster.replicas }, "leading");
    if (cluster.replicas !== settings.replicas)
      log.warn({ replicas: cluster.replicas }, "the cluster keeps the replica count on its roster");
    await Promise.race([
      lease.keep(() => cluster.changes.notify()),
      repair.run(),
      collection.run(),
      trimSurplus(cluster),
      writeOffMissingStores(cluster),
    ]);
  } finally {
    term?.abort(new CairnError("unavailable", "This nameserver no longer leads."));
    standing.term = standing.leader = undefined;
  }
}
