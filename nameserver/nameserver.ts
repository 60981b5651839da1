import { type Assert, stoppingAssert } from "../core/assert.js";
import { deferred, ignore, scope } from "../core/async.js";
import { CairnError, hasCode } from "../core/errors.js";
import type { Runtime } from "../core/runtime.js";
import type { Oracle, OracleSession } from "../oracle/oracle.js";
import { retryWhileUnavailable, withSessions } from "../oracle/sessions.js";
import { formatLeader, standbyPrefix, STANDBYS } from "../oracle/znodes.js";
import { NameServer } from "../proto/gen/cairn/v1/nameserver_pb.js";
import { OpenCalls } from "../rpc/open-calls.js";
import { Peers } from "../rpc/peers.js";
import { type Handlers, routesOf } from "../rpc/service.js";
import type { Route, Transport } from "../rpc/transport.js";
import { describeLeader } from "./handlers/find-leader.js";
import { LockRelay } from "./handlers/locks.js";
import { whyLeaderNotReady, whyStandbyNotReady } from "./handlers/readiness.js";
import { type StaleHandlers, staleHandlers } from "./handlers/stale.js";
import { campaign, Lease } from "./leadership/election.js";
import { Mutexes } from "./leadership/mutexes.js";
import type { NameServerSettings } from "./leadership/settings.js";
import { TermZnodes } from "./leadership/term-znodes.js";
import { Standby } from "./standby/standby.js";
import { assembleLeader, type Leader, type LeaderHandlers, type OnTakeover } from "./term.js";
import { finishWrites } from "./writes/wind-down.js";

export interface NameServerEnvironment {
  readonly runtime: Runtime;
  readonly transport: Transport;
  readonly oracle: Oracle;
  /** The nameserver opens the later sessions itself. */
  readonly session: OracleSession;
  /** Where others reach this nameserver. */
  readonly address: string;
  readonly machine: string;
  /** Given if the process has an HTTP port to serve links from. */
  readonly share?: Handlers<typeof NameServer>["share"];
  /** Lets the simulator compare the view that a new leader adopts with the stores' disks. */
  readonly onTakeover?: OnTakeover;
}

export interface RunningNameServer {
  readonly routes: Route[];
  readonly whyNotReady: () => string | undefined;
  /** The address of the leader, which may be its own, if it knows of one. */
  readonly leader: () => string | undefined;
  /** Resolves if an assertion fails, or the oracle holds what this release cannot use. It must then be stopped. */
  readonly failed: Promise<CairnError>;
  /** Before `stop`, so that it cuts no write short. It takes up to a second. */
  windDown(): Promise<void>;
  /** Gives up the lead at once, if it has it. */
  stop(): Promise<void>;
}

interface NameServerState {
  /** It outlives sessions. A term takes its mirror, and a new standby follows that term. */
  standby: Standby;
  /** Pending from winning the election until the term has begun, or has failed to. */
  elected?: Promise<void>;
  term?: Leader;
}

export function startNameServer(environment: NameServerEnvironment, settings: NameServerSettings): RunningNameServer {
  const { runtime, oracle, session } = environment;
  const lifetime = scope();
  const failed = deferred<CairnError>();
  const assert = stoppingAssert(runtime.log, (error) => {
    lifetime.abort(error);
    failed.resolve(error);
  });
  const newStandby = (): Standby => new Standby(environment, settings, lifetime.signal);
  const state: NameServerState = { standby: newStandby() };
  const ended = withSessions(runtime, oracle, session, lifetime.signal, async (current, signal) => {
    try {
      await standByThenLead({ ...environment, assert }, settings, state, current, signal);
    } catch (error) {
      if (hasCode(error, "invalid") || hasCode(error, "denied")) failed.resolve(error);
      throw error;
    } finally {
      if (state.standby.retired) state.standby = newStandby();
    }
  });

  function leading(): LeaderHandlers {
    const { term } = state;
    if (term && !term.view.signal.aborted) return term.handlers;
    const { leader } = state.standby;
    const message = leader === undefined ? "No nameserver leads at the moment." : `The leader is at ${leader}.`;
    throw new CairnError("unavailable", message, { reason: "not_leader", leader });
  }

  function reading({ stale }: { stale: boolean }): StaleHandlers {
    return stale && !state.standby.retired ? staleHandlers(runtime, state.standby) : leading();
  }

  const locks = new LockRelay(runtime, oracle);
  const routes = routesOf(NameServer, {
    findLeader: () =>
      state.term ? describeLeader(state.term.view, environment.address) : { leader: state.standby.leader },
    doCreate: (...call) => leading().doCreate(...call),
    confirmWrite: (...call) => leading().confirmWrite(...call),
    doRead: (request, call) => reading(request).doRead(request, call),
    prepareDelete: (...call) => leading().prepareDelete(...call),
    doDelete: (...call) => leading().doDelete(...call),
    list: (request, call) => reading(request).list(request, call),
    look: (...call) => leading().look(...call),
    readPast: (...call) => leading().readPast(...call),
    listPast: (...call) => leading().listPast(...call),
    getFolder: (...call) => leading().getFolder(...call),
    setFolder: (...call) => leading().setFolder(...call),
    purge: (...call) => leading().purge(...call),
    getBucket: (...call) => leading().getBucket(...call),
    setBucket: (...call) => leading().setBucket(...call),
    findVersion: (...call) => leading().findVersion(...call),
    changeVersion: (...call) => leading().changeVersion(...call),
    getLastVersion: (...call) => leading().getLastVersion(...call),
    addCredential: (...call) => leading().addCredential(...call),
    revokeCredential: (...call) => leading().revokeCredential(...call),
    listCredentials: (...call) => leading().listCredentials(...call),
    getCredential: (...call) => leading().getCredential(...call),
    share(...call) {
      if (environment.share) return environment.share(...call);
      throw new CairnError(
        "invalid",
        `The nameserver at ${environment.address} serves no links; start it with --http.`,
      );
    },
    lock: (...call) => locks.serve(...call),
    async registerFilesAndTombstones(...call) {
      // Stores see /leader change before the term has begun, and would otherwise back off.
      await state.elected;
      return leading().registerFilesAndTombstones(...call);
    },
    async confirmMinver(...call) {
      await state.elected;
      return leading().confirmMinver(...call);
    },
    heartBeat: (...call) => leading().heartBeat(...call),
    addFileOrTombstone: (...call) => leading().addFileOrTombstone(...call),
    standBy: (...call) => leading().standBy(...call),
    status: (...call) => leading().status(...call),
    collect: (...call) => leading().collect(...call),
    fsck: (...call) => leading().fsck(...call),
    forget: (...call) => leading().forget(...call),
    drain: (...call) => leading().drain(...call),
  });

  const { doDelete, confirmWrite } = NameServer.method;
  const outcomes = new OpenCalls(runtime.clock, [doDelete, confirmWrite]);

  return {
    routes: outcomes.watch(routes),
    whyNotReady() {
      if (lifetime.signal.aborted) return "The nameserver is stopping.";
      return state.term ? whyLeaderNotReady(state.term.view) : whyStandbyNotReady(state.standby);
    },
    leader: () => (state.term ? environment.address : state.standby.leader),
    failed: failed.promise,
    async windDown() {
      if (state.term) await finishWrites(state.term.view, outcomes);
    },
    async stop() {
      lifetime.abort(new CairnError("unavailable", "The nameserver is stopping."));
      await Promise.all([ended, locks.stop()]);
    },
  };
}

/** One session's life. The term ends before the session is closed, so the leader is silent before it is replaced. */
async function standByThenLead(
  { runtime, transport, address, machine, onTakeover, assert }: NameServerEnvironment & { assert: Assert },
  settings: NameServerSettings,
  state: NameServerState,
  session: OracleSession,
  sessionSignal: AbortSignal,
): Promise<void> {
  const { clock, log } = runtime;
  const { standby } = state;
  const begun = deferred();
  let term: AbortController | undefined;
  try {
    // For clients that want a stale answer. The node may stay through a term, since a leader answers them too.
    retryWhileUnavailable(clock, sessionSignal, () =>
      session.createSequential(STANDBYS, standbyPrefix(address), ""),
    ).catch(ignore);
    const deposed = await campaign({ clock, session, signal: sessionSignal }, formatLeader(address, machine), standby);
    state.elected = begun.promise;
    const { signal } = (term = scope(sessionSignal, deposed));
    const candidate = { clock, session, signal };
    const leader = { ...settings, clusterId: runtime.randomId(), termId: runtime.randomId() };
    const mutexes = new Mutexes();
    const znodes = await TermZnodes.takeOver(candidate, leader, {
      mutexes,
      assert,
      depose: (reason) => term?.abort(reason),
    });
    const lease = new Lease(candidate);
    if (!(await retryWhileUnavailable(clock, signal, () => lease.renew()))) return;

    log.info({ epoch: Number(znodes.term.epoch), replicas: znodes.roster.replicas }, "leading");
    const parts = { runtime, settings, peers: new Peers(transport), znodes, lease, mutexes, assert, signal };
    state.term = assembleLeader(parts, standby.retire(), address);
    begun.resolve();
    await state.term.run(onTakeover);
  } finally {
    term?.abort(new CairnError("unavailable", "This nameserver no longer leads."));
    state.term = undefined;
    standby.follow(undefined);
    begun.resolve();
  }
}
