import { abortable, deferred, scope } from "#core/async.js";
import { CairnError } from "#core/errors.js";
import { MemoryOracle } from "#oracle/embedded/memory.js";
import { BEATS_PER_TIMEOUT, momentOf, SessionLife } from "#oracle/session-life.js";
import { Process } from "./process.js";

/**
 * The in-memory oracle behind the simulated network, with sessions that expire. Each goes through a follower, which is
 * on its client's side of any cut. A request extends the session only once that follower has reported it, and the tick
 * is the longest that ZooKeeper allows: half a timeout.
 */
export class SimulatedZooKeeper {
  /** The persistent znodes. */
  nodes = {};
  #sessions = new Set();

  constructor(world) {
    this.world = world;
    this.process = new Process(world, "zookeeper");
    this.timeoutMs = world.plan.sessionTimeoutMs;
    this.memory = new MemoryOracle({
      persist: (nodes) => {
        this.nodes = nodes;
        world.invariants.check();
      },
    });
    const tick = () => {
      for (const session of this.#sessions) this.#tend(session);
      world.scheduler.after(this.timeoutMs / 4, tick);
    };
    tick();
  }

  get minver() {
    return Number(this.nodes["/minver"]?.data ?? 0);
  }

  /** As if the client had not been heard from. Its lease has not run out, so only for one that is dead. */
  expire(client) {
    for (const session of this.#sessions) if (session.client === client) void session.inner.close();
  }

  oracleFor(client) {
    return { description: "the simulated ZooKeeper", connect: (signal) => abortable(this.#connect(client), signal) };
  }

  async #connect(client) {
    const { network, scheduler } = this.world;
    const follower = new Process(this.world, client.name);
    const [up, fromLeader] = [network.lane(follower, this.process), network.lane(this.process, follower)];
    const inbox = [];
    const down = (deliver) => fromLeader(() => (inbox.push(deliver), client.after(0, () => inbox.shift()())));
    const life = new SessionLife(client.runtime.clock);
    life.connected(momentOf(client.runtime.clock), this.timeoutMs);
    const session = { client, lifetime: scope(), heardAtMs: scheduler.nowMs, inner: await this.memory.connect() };
    this.#sessions.add(session);

    let active = false;
    session.askForReport = () =>
      fromLeader(() => {
        if (active) up(() => (session.heardAtMs = scheduler.nowMs));
        active = false;
      });
    const beat = () => {
      if (session.lifetime.signal.aborted) return;
      void life.beat(async () => (active = true));
      client.after(this.timeoutMs / BEATS_PER_TIMEOUT, beat);
    };
    beat();

    const call = (work) => {
      if (session.lifetime.signal.aborted) return Promise.reject(session.lifetime.signal.reason);
      const answer = deferred();
      const lose = () => answer.reject(new CairnError("unavailable", "The connection to ZooKeeper was lost."));
      const cancelTimer = client.after((this.timeoutMs * 2) / 3, lose);
      const reply = (settle) => down(() => (cancelTimer(), this.world.mishap("drop") ? lose() : settle()));
      active = true;
      up(() => {
        work().then(
          (value) => reply(() => answer.resolve(value)),
          (error) => reply(() => answer.reject(error)),
        );
      });
      return answer.promise;
    };
    const { inner, lifetime } = session;
    const close = async () => {
      const closing = call(() => inner.close());
      lifetime.abort(new CairnError("unavailable", "The session was closed."));
      await closing.catch(() => {});
    };
    const sync = () => call(() => inner.sync());
    await sync().catch((error) => {
      lifetime.abort(error);
      throw error;
    });
    return {
      timeoutMs: this.timeoutMs,
      ended: lifetime.signal,
      get: (path, onChange) =>
        call(() => inner.get(path, onChange && (() => down(() => lifetime.signal.aborted || onChange())))),
      create: (...args) => call(() => inner.create(...args)),
      createSequential: (...args) => call(() => inner.createSequential(...args)),
      set: (...args) => call(() => inner.set(...args)),
      sync,
      confirm: () => life.confirm({ toLeader: sync, throughQuorum: sync }),
      close,
    };
  }

  /** A client that can be heard keeps its session. It is told of an expiry only once it can be reached again. */
  #tend(session) {
    const { network, scheduler } = this.world;
    const { client, inner, lifetime } = session;
    // A server that has been down gives every session a whole new timeout.
    if (!this.process.responsive) session.heardAtMs = scheduler.nowMs;
    if (scheduler.nowMs - session.heardAtMs < this.timeoutMs && !inner.ended.aborted) return session.askForReport();
    if (!lifetime.signal.aborted) this.#checkLeaseIsOver(client);
    this.#sessions.delete(session);
    void inner.close();
    network.send(this.process, client, () => lifetime.abort(new CairnError("unavailable", "The session has expired.")));
  }

  /** Rule 9 (fencing). A history shows a lease that outlives its session only if a read falls into the overlap. */
  #checkLeaseIsOver(client) {
    const { server, address, name } = this.world.nameservers.find(({ process }) => process === client) ?? {};
    const leader = server?.routes.find(({ method }) => method.name === "FindLeader").handle({}).leader;
    if (server && leader === address && server.whyNotReady() === undefined)
      this.world.fail(new Error(`${name} still serves as the leader, though its session has expired.`));
  }
}
