import { Channel, deferred, onAbort, scope } from "#core/async.js";
import { CairnError } from "#core/errors.js";
import { failureFromWire, failureToWire } from "#proto/convert.js";
import { Health } from "#proto/gen/grpc/health/v1/health_pb.js";
import { decode, encode } from "#rpc/codec.js";
import { healthRoutes } from "#rpc/health.js";

const FINISHED = new CairnError("unavailable", "The call has ended.", { reason: "no_answer" });

/** Carries messages between processes, late, twice or not at all. Streams keep their order, but may break. */
export class Network {
  /** Called with each unary call's method, request and response, when the server answers. */
  onAnswer = () => {};
  #servers = new Map();
  /** "from>to", with the messages that the cut holds back. */
  #cuts = new Map();
  #calls = new Set();

  constructor(world) {
    this.world = world;
    const watch = () => {
      this.#breakSilentCalls();
      world.scheduler.after(world.plan.linkTimeoutMs / 2, watch);
    };
    watch();
  }

  listen(address, process, routes) {
    const all = [...routes, ...healthRoutes(Health, () => true, process.runtime.clock)];
    this.#servers.set(address, { process, routes: new Map(all.map((route) => [route.method, route])) });
  }

  /** Puts `handle` in the place of a running server's handler, which it gets first. Returns what undoes that. */
  intercept(address, method, handle) {
    const { routes } = this.#servers.get(address);
    const route = routes.get(method);
    routes.set(method, { ...route, handle: (...call) => handle(route.handle, ...call) });
    return () => routes.set(method, route);
  }

  cut(from, to) {
    if (!this.#cuts.has(`${from}>${to}`)) this.#cuts.set(`${from}>${to}`, []);
  }

  heal(from, to) {
    const held = this.#cuts.get(`${from}>${to}`) ?? [];
    this.#cuts.delete(`${from}>${to}`);
    for (const resend of held) resend();
  }

  isCut(from, to) {
    return this.#cuts.size > 0 && this.#cuts.has(`${from.name}>${to.name}`);
  }

  /** Runs `deliver` in the process `to`. */
  send(from, to, deliver) {
    if (this.isCut(from, to)) this.#cuts.get(`${from.name}>${to.name}`).push(() => this.send(from, to, deliver));
    else to.after(this.world.delay("network"), deliver);
  }

  /** A `send` whose messages arrive in order. */
  lane(from, to) {
    const waiting = [];
    return (deliver) => {
      waiting.push(deliver);
      this.send(from, to, () => waiting.shift()());
    };
  }

  /** Peers learn at once of a process that dies on a machine that lives. */
  processDied(process) {
    for (const call of this.#calls)
      if (!process.silent && (call.from === process || call.to === process)) this.#break(call);
  }

  transportOf(process) {
    return {
      unary: (address, method, request, options) => this.#unary(process, address, method, request, options),
      stream: (address, method, requests, options) => this.#stream(process, address, method, requests, options),
    };
  }

  async #unary(from, address, method, request, { signal, timeoutMs }) {
    signal?.throwIfAborted();
    const answer = deferred();
    const call = this.#open(from, address, answer.reject);
    const message = asReceived(method.input, request);
    const { to, route } = { to: call.to, route: call.routes?.get(method) };
    const serve = async () => {
      let reply;
      try {
        const response = asReceived(method.output, await route.handle(message, { signal: NEVER }));
        this.onAnswer(method, message, response);
        // A call that was refused is never repeated: clients believe refusals, as they can over TCP.
        if (!response.result?.refusal && this.world.mishap("repeat")) this.#sendLate(from, to, serve);
        reply = () => answer.resolve(response);
      } catch (error) {
        const failure = this.#overTheWire(error);
        reply = () => answer.reject(failure);
      }
      this.world.trace(() => `${from.name} > ${to.name} ${method.name} ${brief(message)}`, "calls");
      if (this.world.mishap("drop")) this.#break(call);
      else this.send(to, from, reply);
    };
    if (route && this.world.mishap("drop")) {
      // The caller gives up, but the request may only have been held up.
      this.#break(call);
      if (this.world.random.chance(0.5)) this.#sendLate(from, to, serve);
    } else if (route) this.send(from, to, serve);
    const release = onAbort(signal, answer.reject);
    const cancelTimer = timeoutMs && from.after(timeoutMs, () => answer.reject(broken(address)));
    try {
      return await answer.promise;
    } finally {
      cancelTimer?.();
      release();
      this.#calls.delete(call);
    }
  }

  async *#stream(from, address, method, requests, { signal }) {
    signal?.throwIfAborted();
    const [inbound, outbound, client, server] = [new Channel(), new Channel(), scope(signal), scope()];
    const call = this.#open(from, address, (error) => client.abort(error));
    onAbort(client.signal, (reason) => outbound.fail(reason));
    call.abandon = () => {
      server.abort(FINISHED);
      // As with grpc-js, a cancelled stream can look just like a complete one.
      if (this.world.random.chance(0.5)) inbound.end();
      else inbound.fail(FINISHED);
    };
    const route = call.routes?.get(method);
    const [up, down] = route ? [this.lane(from, call.to), this.lane(call.to, from)] : [];
    const pump = async (messages, schema, lane, channel, until) => {
      for await (const message of messages) {
        if (until.aborted) return;
        if (this.world.mishap("drop", 0.3)) return this.#break(call);
        const copy = asReceived(schema, message);
        lane(() => channel.push(copy));
      }
      if (!until.aborted) lane(() => channel.end());
    };
    if (route) {
      up(async () => {
        try {
          await pump(route.handle(inbound, { signal: server.signal }), method.output, down, outbound, server.signal);
        } catch (error) {
          const failure = this.#overTheWire(error);
          down(() => outbound.fail(failure));
        }
        server.abort(FINISHED);
      });
      pump(requests, method.input, up, inbound, client.signal).catch((error) => client.abort(error));
    }
    try {
      yield* outbound;
    } finally {
      client.abort(FINISHED);
      if (this.#calls.delete(call) && route) up(call.abandon);
    }
  }

  #open(from, address, fail) {
    const { process: to, routes } = this.#servers.get(address) ?? {};
    const call = { from, to, address, fail, routes: to?.alive ? routes : undefined, silentChecks: 0 };
    if (to?.alive || to?.silent) this.#calls.add(call);
    else
      from.after(this.world.delay("network"), () =>
        fail(new CairnError("unavailable", `Nothing answers at ${address}.`, { reason: "unsent" })),
      );
    return call;
  }

  #sendLate(from, to, deliver) {
    this.world.scheduler.after(this.world.random() ** 2 * 3000, () => this.send(from, to, deliver));
  }

  #break(call) {
    this.#calls.delete(call);
    call.from.after(this.world.delay("network"), () => call.fail(broken(call.address)));
    if (call.abandon) call.to.after(this.world.delay("network"), call.abandon);
  }

  /** What keepalive pings do. */
  #breakSilentCalls() {
    for (const call of this.#calls) {
      const { from, to } = call;
      const silent = !from.responsive || !to.responsive || this.isCut(from, to) || this.isCut(to, from);
      call.silentChecks = silent ? call.silentChecks + 1 : 0;
      if (call.silentChecks >= 2) this.#break(call);
    }
  }

  #overTheWire(error) {
    if (error instanceof TypeError || error instanceof RangeError || error instanceof ReferenceError)
      this.world.fail(error);
    return failureFromWire(failureToWire(error));
  }
}

const NEVER = scope().signal;

function asReceived(schema, message) {
  return decode(schema, encode(schema, message));
}

function broken(address) {
  return new CairnError("unavailable", `The connection to ${address} broke.`, { reason: "no_answer" });
}

function brief(message) {
  const hidden = new Set(["$typeName", "data", "disk", "term", "session", "attributes", "checksum", "modifiedMs"]);
  return JSON.stringify(message, (name, value) =>
    hidden.has(name) ? undefined : typeof value === "bigint" ? Number(value) : value,
  );
}
