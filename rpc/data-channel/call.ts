import { connect } from "node:net";
import type { DescMethod, Message } from "@bufbuild/protobuf";
import { bareHost, parseAddress } from "../../core/address.js";
import { onAbort, scope } from "../../core/async.js";
import { failureFromWire } from "../../proto/convert.js";
import { type Failure, FailureSchema } from "../../proto/gen/cairn/v1/common_pb.js";
import { decode, encodeInChunks } from "../codec.js";
import { broken, CALL_ENDED, nothingAnswers } from "../failures.js";
import { type Outgoing, pathOf } from "../transport.js";
import { FrameKind } from "./frames.js";
import { Link } from "./link.js";
import { messageIn } from "./messages.js";

export interface DataCall {
  readonly address: string;
  readonly method: DescMethod;
  readonly requests: AsyncIterable<Outgoing> | Iterable<Outgoing>;
  readonly linkTimeoutMs: number;
  readonly signals: readonly (AbortSignal | undefined)[];
}

/** One streaming call, on a connection of its own. Closing the connection is what cancels it. */
export async function* callOverDataChannel(options: DataCall): AsyncGenerator<Message> {
  const { address, method, requests, linkTimeoutMs, signals } = options;
  const { host, port } = parseAddress(address);
  const call = scope(...signals);
  try {
    call.signal.throwIfAborted();
    const target = { host: bareHost(host), port, noDelay: true };
    const link = new Link((onread) => connect({ ...target, onread }), linkTimeoutMs);
    let connected = false;
    link.socket.once("connect", () => (connected = true));
    onAbort(call.signal, () => link.socket.destroy());

    const sendAll = async (): Promise<void> => {
      await link.send(FrameKind.Open, [Buffer.from(pathOf(method))]);
      if (!link.socket.writable) return;
      for await (const request of requests) {
        await link.send(FrameKind.Message, encodeInChunks(method.input, request));
        if (!link.socket.writable) return;
      }
      await link.send(FrameKind.End);
    };
    sendAll().catch((error: unknown) => call.abort(error));

    for (;;) {
      const { kind, payload } = await link.receive().catch((cause: unknown) => {
        throw connected ? broken(address, cause) : nothingAnswers(address);
      });
      call.signal.throwIfAborted();
      if (kind === FrameKind.End) return;
      if (kind === FrameKind.Failure) throw failureFromWire(decode(FailureSchema, payload) as Failure);
      if (kind !== FrameKind.Message) throw broken(address, new Error(`A frame is of the unknown kind ${kind}.`));
      yield messageIn(payload, method, method.output);
    }
  } catch (error) {
    call.signal.throwIfAborted();
    throw error;
  } finally {
    call.abort(CALL_ENDED);
  }
}
