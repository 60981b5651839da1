import type { Socket } from "node:net";
import type { DescMethod, Message } from "@bufbuild/protobuf";
import { scope } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { failureToWire } from "../../proto/convert.js";
import { FailureSchema } from "../../proto/gen/cairn/v1/common_pb.js";
import { encodeInChunks } from "../codec.js";
import { CALLER_GONE, noSuchMethod } from "../failures.js";
import type { CallContext, Route } from "../transport.js";
import { FrameKind, STAYS_OPEN } from "./frames.js";
import { Link } from "./link.js";
import { messageIn } from "./messages.js";
import { reopen } from "./reopen.js";

export interface DataServer {
  readonly routing: Promise<ReadonlyMap<string, Route>>;
  readonly linkTimeoutMs: number;
  /** Called with the socket that `reopen` gave, so that the listener can close it. */
  readonly track: (socket: Socket) => void;
}

/** Answers the calls on a connection, one after another, with the handlers that gRPC would use. Never rejects. */
export async function serveDataChannel(accepted: Socket, firstBytes: Buffer, server: DataServer): Promise<void> {
  const { routing, linkTimeoutMs, track } = server;
  const peer = accepted.remoteAddress;
  const link = new Link((onread) => reopen(accepted, onread), linkTimeoutMs);
  const connection = scope();
  track(link.socket.once("close", () => connection.abort(CALLER_GONE)));
  link.take(firstBytes);
  try {
    while (link.socket.writable) {
      const { kind, payload } = await link.receive();
      // A handler need not have read all that its caller sent.
      if (kind === FrameKind.Open)
        await answer(link, payload.toString(), await routing, { signal: connection.signal, peer });
    }
  } catch (error) {
    await link.send(FrameKind.Failure, encodeInChunks(FailureSchema, failureToWire(error)));
  } finally {
    connection.abort(CALLER_GONE);
    link.finish();
  }
}

async function answer(
  link: Link,
  opening: string,
  routes: ReadonlyMap<string, Route>,
  { signal, peer }: CallContext,
): Promise<void> {
  const [path = "", token] = opening.split("\n", 2);
  const route = routes.get(path);
  if (route?.kind !== "stream") throw noSuchMethod(path);
  const call = scope(signal);
  const requests = receive(link, route.method);
  for await (const response of route.handle(requests, { signal: call.signal, token, peer })) {
    await link.send(FrameKind.Message, encodeInChunks(route.method.output, response));
    if (!link.socket.writable) return;
  }
  await link.send(FrameKind.End, [STAYS_OPEN]);
  call.abort(CALLER_GONE);
  // This waits for any read that the handler has left pending, which would otherwise take a frame of the next call.
  await requests.return(undefined);
}

async function* receive(link: Link, method: DescMethod): AsyncGenerator<Message> {
  for (;;) {
    const { kind, payload } = await link.receive().catch(() => Promise.reject(CALLER_GONE));
    if (kind === FrameKind.End) return;
    if (kind !== FrameKind.Message) throw new CairnError("invalid", `A frame is of the unknown kind ${kind}.`);
    yield messageIn(payload, method, method.input);
  }
}
