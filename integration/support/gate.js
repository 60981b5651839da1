import { deferred } from "#core/async.js";
import { CairnError } from "#core/errors.js";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { NameServer } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { listen } from "#rpc/listener.js";
import { GrpcTransport } from "#rpc/grpc-transport.js";
import { clientOf, routesOf } from "#rpc/service.js";
import { freePort } from "./ports.js";
import { eventually } from "./wait.js";

/**
 * A loopback relay to the server at `getTargetAddress()`, which can delay or lose the calls of one unary method
 * while all others pass. A TCP proxy cannot do that, because unary calls share one stream.
 */
async function startGate(service, getTargetAddress) {
  const transport = new GrpcTransport(3000);
  const obstacles = new Map();

  function relay({ localName, methodKind }) {
    const forward = (request, options) => clientOf(transport, service, getTargetAddress())[localName](request, options);
    if (methodKind !== "unary") return forward;
    return async (request) => {
      await obstacles.get(localName)?.();
      return forward(request);
    };
  }

  const listener = await listen(`127.0.0.1:${await freePort()}`, service.methods);
  listener.serve(routesOf(service, Object.fromEntries(service.methods.map((one) => [one.localName, relay(one)]))));

  return {
    address: listener.address,
    /** Keeps the method's calls until `release`, and then delivers them even if their callers have given up. */
    hold(method) {
      const released = deferred();
      let calls = 0;
      obstacles.set(method, () => (calls++, released.promise));
      return {
        get holding() {
          return calls > 0;
        },
        reached: () => eventually(() => calls > 0, { what: `a call of ${method}` }),
        release() {
          obstacles.delete(method);
          released.resolve();
        },
      };
    },
    /** Fails the method's calls, as if the server were out of reach, until `release`. */
    block(method) {
      const failure = new CairnError("unavailable", `The gate blocks ${method}.`, { reason: "unsent" });
      obstacles.set(method, () => Promise.reject(failure));
      return { release: () => void obstacles.delete(method) };
    },
    close() {
      listener.close();
      transport.close();
    },
  };
}

/** Adds a server that the others reach through its `gate`. */
export async function addGated(t, cluster, role, flags = {}) {
  const gate = await startGate(
    role === "store" ? FileStore : NameServer,
    () => cluster.servers.find((server) => server.flags.advertise === gate.address)?.listening,
  );
  t.teardown(() => gate.close());
  const gated = { ...flags, advertise: gate.address };
  return Object.assign(await (role === "store" ? cluster.addStore(gated) : cluster.addNameServer(gated)), { gate });
}
