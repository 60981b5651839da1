import { connect } from "node:net";
import { connect as connectSecurely } from "node:tls";
import type { DescMethod, Message } from "@bufbuild/protobuf";
import { bareHost, parseAddress } from "../../core/address.js";
import { onAbort, scope } from "../../core/async.js";
import { failureFromWire } from "../../proto/convert.js";
import { type Failure, FailureSchema } from "../../proto/gen/cairn/v1/common_pb.js";
import { decode, encodeInChunks } from "../codec.js";
import type { Credentials } from "../credentials.js";
import { broken, CALL_ENDED, nothingAnswers } from "../failures.js";
import { findTlsMismatch } from "../tls.js";
import { type Outgoing, pathOf } from "../transport.js";
import { FrameKind, STAYS_OPEN } from "./frames.js";
import type { IdleLinks } from "./idle-links.js";
import { Link } from "./link.js";
import { messageIn } from "./messages.js";

export interface DataCall {
  readonly credentials: Credentials;
  readonly idle: IdleLinks;
  readonly address: string;
  readonly method: DescMethod;
  readonly requests: AsyncIterable<Outgoing> | Iterable<Outgoing>;
  readonly linkTimeoutMs: number;
  readonly signals: readonly (AbortSignal | undefined)[];
}

/** One streaming call, which has a connection to itself while it lasts. Closing the connection is what cancels it. */
export async function* callOverDataChannel(options: DataCall): AsyncGenerator<Message> {
  const { address, method, requests, idle, signals } = options;
  const { token = "", trust } = options.credentials;
  const call = scope(...signals);
  try {
    call.signal.throwIfAborted();
    const reused = idle.take(address);
    const link = reused ?? dial(options);
    let [connected, allSent] = [false, false];
    const spareLink = onAbort(call.signal, () => link.socket.destroy());

    const sendAll = async (): Promise<void> => {
      await link.send(FrameKind.Open, [Buffer.from(`${pathOf(method)}\n${token}`)]);
      if (!link.socket.writable) return;
      for await (const request of requests) {
        await link.send(FrameKind.Message, encodeInChunks(method.input, request));
        if (!link.socket.writable) return;
      }
      allSent = true;
      await link.send(FrameKind.End);
    };
    const begin = (): void => {
      connected = true;
      sendAll().catch((error: unknown) => call.abort(error));
    };
    // Not before it has connected, so that the token never reaches a server whose certificate has not been verified.
    if (reused) begin();
    else link.socket.once(trust ? "secureConnect" : "connect", begin);

    for (;;) {
      const { kind, payload } = await link.receive().catch(async (cause: unknown) => {
        if (connected) throw broken(address, cause);
        call.signal.throwIfAborted();
        throw (trust && (await findTlsMismatch(address, trust))) ?? nothingAnswers(address);
      });
      call.signal.throwIfAborted();
      if (kind === FrameKind.End && allSent && payload.equals(STAYS_OPEN)) {
        spareLink();
        idle.keep(address, link);
      }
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

function dial({ address, credentials: { trust }, linkTimeoutMs }: DataCall): Link {
  const { host, port } = parseAddress(address);
  return new Link(
    (onread) =>
      trust
        ? connectSecurely(trust.optionsFor(address)).setNoDelay()
        : connect({ host: bareHost(host), port, noDelay: true, onread }),
    linkTimeoutMs,
  );
}
