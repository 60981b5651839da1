import type { Socket } from "node:net";
import type { DescMethod, Message } from "@bufbuild/protobuf";
import { Server, ServerCredentials, type ServerDuplexStream } from "@grpc/grpc-js";
import { abortable, scope } from "../core/async.js";
import { CairnError } from "../core/errors.js";
import { decode, encode } from "./codec.js";
import { CALLER_GONE } from "./failures.js";
import { asIs, grpcOptions } from "./grpc-options.js";
import { toStatus } from "./grpc-status.js";
import { limitReadAhead, send } from "./grpc-streams.js";
import { first } from "./service.js";
import { type Outgoing, pathOf, type Route } from "./transport.js";

type ServerCall = ServerDuplexStream<Buffer, Buffer>;

/** Serves gRPC on the connections that it is given. */
export function startGrpcServer(
  methods: readonly DescMethod[],
  routing: Promise<ReadonlyMap<string, Route>>,
  linkTimeoutMs: number,
): { accept: (socket: Socket) => void; close: () => void } {
  const server = new Server(grpcOptions(linkTimeoutMs));
  // On the wire all four kinds of method are streams of messages, so one kind of handler serves them all.
  for (const path of methods.map(pathOf)) {
    const route = routing.then((routes) => routes.get(path));
    server.register(path, (call: ServerCall) => void respond(call, route), asIs, asIs, "bidi");
  }
  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  return { accept: (socket) => injector.injectConnection(socket), close: () => server.forceShutdown() };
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
    const token = /^Bearer (.*)$/i.exec(String(call.metadata.get("authorization")[0]))?.[1];
    const context = { signal, token, peer: call.getPeer().replace(/:\d+$/, "") };
    const responses: AsyncIterable<Outgoing> | Outgoing[] =
      route.kind === "unary" ? [await route.handle(await first(requests), context)] : route.handle(requests, context);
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
