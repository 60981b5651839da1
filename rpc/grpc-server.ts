import type { DescMethod, Message } from "@bufbuild/protobuf";
import { logVerbosity, Server, ServerCredentials, type ServerDuplexStream, setLogVerbosity } from "@grpc/grpc-js";
import { parseAddress } from "../core/address.js";
import { abortable, deferred, scope } from "../core/async.js";
import { CairnError, messageOf } from "../core/errors.js";
import { Batch } from "../proto/gen/cairn/v1/batch_pb.js";
import { serveBatches } from "./batch.js";
import { decode, encode } from "./codec.js";
import { asIs, DEFAULT_LINK_TIMEOUT_MS, grpcOptions } from "./grpc-options.js";
import { toStatus } from "./grpc-status.js";
import { limitReadAhead, send } from "./grpc-streams.js";
import { first, routesOf } from "./service.js";
import { type Outgoing, pathOf, type Route } from "./transport.js";

type ServerCall = ServerDuplexStream<Buffer, Buffer>;

export interface Listener {
  /** With the port that was picked, if 0 was asked for. */
  readonly address: string;
  /** Calls that came earlier have been waiting for this. */
  serve(routes: readonly Route[]): void;
  close(): void;
}

const CALLER_GONE = new CairnError("unavailable", "The caller is gone.", { reason: "no_answer" });

/** Binds first and takes its routes later, because a server has to know its own address to start. */
export async function listen(
  address: string,
  methods: readonly DescMethod[],
  linkTimeoutMs = DEFAULT_LINK_TIMEOUT_MS,
): Promise<Listener> {
  const { host } = parseAddress(address);
  // grpc-js would print its own account of a failure to bind.
  if (!process.env.GRPC_VERBOSITY) setLogVerbosity(logVerbosity.NONE);
  const server = new Server(grpcOptions(linkTimeoutMs));
  const routing = deferred<Map<DescMethod, Route>>();
  // On the wire all four kinds of method are streams of messages, so one kind of handler serves them all.
  for (const method of [...methods, Batch.method.exchange]) {
    const route = routing.promise.then((routes) => routes.get(method));
    server.register(pathOf(method), (call: ServerCall) => void respond(call, route), asIs, asIs, "bidi");
  }
  const port = await new Promise<number>((resolve, reject) =>
    server.bindAsync(`dns:${address}`, ServerCredentials.createInsecure(), (error, port) =>
      error ? reject(cannotListen(address, error)) : resolve(port),
    ),
  );
  return {
    address: `${host}:${port}`,
    serve(routes) {
      const all = [...routes, ...routesOf(Batch, { exchange: serveBatches(routes) })];
      routing.resolve(new Map(all.map((route) => [route.method, route])));
    },
    close: () => server.forceShutdown(),
  };
}

async function respond(call: ServerCall, routing: Promise<Route | undefined>): Promise<void> {
  const lifetime = scope();
  const { signal } = lifetime;
  call.on("cancelled", () => lifetime.abort(CALLER_GONE));
  limitReadAhead(call);
  try {
    const route = await routing;
    if (!route) throw new CairnError("invalid", "This server does not offer that method.");
    const requests = receive(call, route.method, signal);
    const responses: AsyncIterable<Outgoing> | Outgoing[] =
      route.kind === "unary"
        ? [await route.handle(await first(requests), { signal })]
        : route.handle(requests, { signal });
    for await (const response of responses) await send(call, encode(route.method.output, response), signal);
    call.end();
  } catch (error) {
    if (!signal.aborted) call.emit("error", toStatus(error));
  } finally {
    lifetime.abort(CALLER_GONE);
  }
}

/** A cancelled stream can end just as a complete one does, which is why uploads finish with a commit message. */
async function* receive(call: ServerCall, method: DescMethod, signal: AbortSignal): AsyncGenerator<Message> {
  // Left to itself, the iterator would destroy the writing side of the call as well.
  const messages = call.iterator({ destroyOnReturn: false });
  for (;;) {
    const next = await abortable(messages.next(), signal);
    if (next.done) return;
    yield decode(method.input, next.value as Buffer);
  }
}

function cannotListen(address: string, error: Error): CairnError {
  const detail = messageOf(error);
  const cause = detail.includes("EADDRINUSE")
    ? "the port is in use; stop what is using it or choose another port"
    : detail.includes("EADDRNOTAVAIL")
      ? "that is not an address of this machine"
      : detail.includes("EACCES")
        ? "permission was denied; choose a port above 1023"
        : detail;
  return new CairnError("invalid", `Cannot listen on ${address}: ${cause}.`, { cause: error });
}
