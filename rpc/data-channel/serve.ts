import type { Socket } from "node:net";
import type { DescMethod, Message } from "@bufbuild/protobuf";
import { scope } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { failureToWire } from "../../proto/convert.js";
import { FailureSchema } from "../../proto/gen/cairn/v1/common_pb.js";
import { encodeInChunks } from "../codec.js";
import { CALLER_GONE, noSuchMethod } from "../failures.js";
import type { Route } from "../transport.js";
import { FrameKind } from "./frames.js";
import { Link } from "./link.js";
import { messageIn } from "./messages.js";
import { reopen } from "./reopen.js";

export interface DataServer {
  readonly routing: Promise<ReadonlyMap<string, Route>>;
  readonly linkTimeoutMs: number;
  /** Called with the socket that `reopen` gave, so that the listener can close it. */
  readonly track: (socket: Socket) => void;
}

/** Answers the one call on a connection, with the handler that gRPC would use. Never rejects. */
export async function serveDataChannel(accepted: Socket, firstBytes: Buffer, server: DataServer): Promise<void> {
  const { routing, linkTimeoutMs, track } = server;
  const link = new Link((onread) => reopen(accepted, onread), linkTimeoutMs);
  const { socket } = link;
  const lifetime = scope();
  const { signal } = lifetime;
  track(socket.once("close", () => lifetime.abort(CALLER_GONE)));
  link.take(firstBytes);
  try {
    const [path = "", token] = (await link.receive()).payload.toString().split("\n", 2);
    const route = (await routing).get(path);
    if (route?.kind !== "stream") throw noSuchMethod(path);
    for await (const response of route.handle(receive(link, route.method), { signal, token })) {
      await link.send(FrameKind.Message, encodeInChunks(route.method.output, response));
      if (!socket.writable) return;
    }
    await link.send(FrameKind.End);
  } catch (error) {
    await link.send(FrameKind.Failure, encodeInChunks(FailureSchema, failureToWire(error)));
  } finally {
    lifetime.abort(CALLER_GONE);
    link.finish();
  }
}

async function* receive(link: Link, method: DescMethod): AsyncGenerator<Message> {
  for (;;) {
    const { kind, payload } = await link.receive().catch(() => Promise.reject(CALLER_GONE));
    if (kind === FrameKind.End) return;
    if (kind !== FrameKind.Message) throw new CairnError("invalid", `A frame is of the unknown kind ${kind}.`);
    yield messageIn(payload, method, method.input);
  }
}
