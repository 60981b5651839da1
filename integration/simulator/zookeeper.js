import { abortable, deferred, scope } from "#core/async.js";
import { CairnError } from "#core/errors.js";
import { MemoryOracle } from "#oracle/embedded/memory.js";
import { Process } from "./process.js";

/** The in-memory oracle behind the simulated network, with sessions that expire. */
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
    const [up, down] = [network.lane(client, this.process), network.lane(this.process, client)];
    const session = { client, lifetime: scope(), heardAtMs: scheduler.nowMs, inner: await this.memory.connect() };
    this.#sessions.add(session);

    const call = (work) => {
      if (session.lifetime.signal.aborted) return Promise.reject(session.lifetime.signal.reason);
      const answer = deferred();
      const lose = () => answer.reject(new CairnError("unavailable", "The connection to ZooKeeper was lost."));
      const cancelTimer = client.after((this.timeoutMs * 2) / 3, lose);
      const reply = (settle) => down(() => (cancelTimer(), this.world.mishap("drop") ? lose() : settle()));
      up(() => {
        session.heardAtMs = scheduler.nowMs;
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
    await call(() => inner.sync()).catch((error) => {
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
      sync: () => call(() => inner.sync()),
      close,
    };
  }

  /** A client that can be heard keeps its session. It is told of an expiry only once it can be reached again. */
  #tend(session) {
    const { network, scheduler } = this.world;
    const { client, inner, lifetime } = session;
    const pinging = client.responsive && !lifetime.signal.aborted && !network.isCut(client, this.process);
    // A server that has been down gives every session a whole new timeout.
    if (pinging || !this.process.responsive) session.heardAtMs = scheduler.nowMs;
    if (scheduler.nowMs - session.heardAtMs <= this.timeoutMs && !inner.ended.aborted) return;
    this.#sessions.delete(session);
    void inner.close();
    network.send(this.process, client, () => lifetime.abort(new CairnError("unavailable", "The session has expired.")));
  }
}
