import type { DescMethod, Message } from "@bufbuild/protobuf";
import { Metadata, type StatusObject } from "@grpc/grpc-js";
import { abortable, ignore, onAbort, scope, sleep } from "../core/async.js";
import { CairnError } from "../core/errors.js";
import { systemClock } from "../core/runtime.js";
import { Batch, type ExchangeResponse } from "../proto/gen/cairn/v1/batch_pb.js";
import { BatchCaller } from "./batch/caller.js";
import { decode, encode } from "./codec.js";
import { type Credentials, validateToken } from "./credentials.js";
import { callOverDataChannel } from "./data-channel/call.js";
import { IdleLinks } from "./data-channel/idle-links.js";
import { carriesPieces } from "./data-channel/messages.js";
import { CALL_ENDED, nothingAnswers } from "./failures.js";
import { GrpcConnection } from "./grpc-connection.js";
import { asIs, DEFAULT_LINK_TIMEOUT_MS } from "./grpc-options.js";
import { fromStatus } from "./grpc-status.js";
import { limitReadAhead, send } from "./grpc-streams.js";
import { findTlsMismatch } from "./tls.js";
import { type Outgoing, pathOf, type RpcOptions, type Transport, type UnaryOptions } from "./transport.js";

/** A caller often leaves at the last message, as of a listing with a limit. Waiting for the end then spares a reset. */
const END_GRACE_MS = 100;

/**
 * Unary calls share a Batch.Exchange stream for each server. That and the streams of large files go over the data channel, and
 * the other streams over gRPC, on one connection at a time for each server.
 */
export class GrpcTransport implements Transport {
  private readonly connections = new Map<string, GrpcConnection>();
  private readonly batches = new Map<string, BatchCaller>();
  private readonly idle = new IdleLinks();
  private readonly lifetime = scope();

  constructor(
    private readonly linkTimeoutMs = DEFAULT_LINK_TIMEOUT_MS,
    private credentials: Credentials = {},
  ) {
    validateToken(credentials.token);
  }

  /** Later calls use these. Those under way go on as they began. */
  renew(credentials: Credentials): void {
    validateToken(credentials.token);
    const hasOtherToken = credentials.token !== this.credentials.token;
    this.credentials = credentials;
    if (!hasOtherToken) return;
    for (const batch of this.batches.values()) batch.retire();
    this.batches.clear();
  }

  unary(address: string, method: DescMethod, request: Outgoing, options: UnaryOptions): Promise<Message> {
    return this.batchTo(address).call(method, request, options);
  }

  stream(
    address: string,
    method: DescMethod,
    requests: AsyncIterable<Outgoing> | Iterable<Outgoing>,
    options: RpcOptions,
  ): AsyncGenerator<Message> {
    if (!carriesPieces(method)) return this.streamOverGrpc(address, method, requests, options);
    const { linkTimeoutMs, credentials, idle } = this;
    const signals = [this.lifetime.signal, options.signal];
    return callOverDataChannel({ address, method, requests, linkTimeoutMs, credentials, idle, signals });
  }

  private async *streamOverGrpc(
    address: string,
    method: DescMethod,
    requests: AsyncIterable<Outgoing> | Iterable<Outgoing>,
    options: RpcOptions,
  ): AsyncGenerator<Message> {
    const call = scope(this.lifetime.signal, options.signal);
    const { signal } = call;
    try {
      signal.throwIfAborted();
      const connection = this.connectionTo(address);
      // Set while the stream is open.
      let next: Promise<IteratorResult<unknown>> | undefined;
      let cancel = ignore;
      connection.addStream();
      const leave = async (): Promise<void> => {
        const ended = !next || (method.methodKind === "server_streaming" && (await this.isTheEnd(next)));
        if (!ended) cancel();
        connection.removeStream({ reset: !ended });
      };
      onAbort(signal, () => void leave());
      await abortable(connection.ready, signal);
      signal.throwIfAborted();
      const metadata = new Metadata();
      if (this.credentials.token) metadata.set("authorization", `Bearer ${this.credentials.token}`);
      const duplex = connection.client.makeBidiStreamRequest(pathOf(method), asIs, asIs, metadata);
      limitReadAhead(duplex);
      duplex.on("error", ignore);
      cancel = () => duplex.cancel();
      const sendAll = async (): Promise<void> => {
        for await (const request of requests) await send(duplex, encode(method.input, request), signal);
        duplex.end();
      };
      const responses = duplex[Symbol.asyncIterator]();
      next = responses.next();
      sendAll().catch((error: unknown) => call.abort(error));
      for (let response; !(response = await abortable(next, signal)).done;) {
        // Asked for now, so that it can tell a caller who leaves whether there was any more.
        (next = responses.next()).catch(ignore);
        yield decode(method.output, response.value as Buffer);
      }
      next = undefined;
    } catch (error) {
      signal.throwIfAborted();
      throw error instanceof Error && "metadata" in error
        ? fromStatus(address, error as unknown as StatusObject)
        : error;
    } finally {
      call.abort(CALL_ENDED);
    }
  }

  private async isTheEnd(next: Promise<IteratorResult<unknown>>): Promise<boolean> {
    const waiting = scope(this.lifetime.signal);
    const late = sleep(systemClock, END_GRACE_MS, waiting.signal);
    const response = await Promise.race([next, late]).catch(ignore);
    waiting.abort(CALL_ENDED);
    return response?.done === true;
  }

  close(): void {
    this.lifetime.abort(new CairnError("unavailable", "The connection has been closed.", { reason: "no_answer" }));
    this.connections.clear();
    this.idle.close();
  }

  private batchTo(address: string): BatchCaller {
    let batch = this.batches.get(address);
    if (!batch || batch.broken) {
      for (const [other, { broken }] of this.batches) if (broken) this.batches.delete(other);
      batch = new BatchCaller(
        address,
        (requests) => this.stream(address, Batch.method.exchange, requests, {}) as AsyncIterable<ExchangeResponse>,
        () => this.whyUnreachable(address),
      );
      this.batches.set(address, batch);
    }
    return batch;
  }

  private async whyUnreachable(address: string): Promise<unknown> {
    const { signal } = this.lifetime;
    return signal.aborted
      ? signal.reason
      : ((await findTlsMismatch(address, this.credentials.trust)) ?? nothingAnswers(address));
  }

  private connectionTo(address: string): GrpcConnection {
    const known = this.connections.get(address);
    if (known?.usable) return known;
    known?.retire();
    for (const [other, { closed }] of this.connections) if (closed) this.connections.delete(other);
    const connection = new GrpcConnection(address, this.linkTimeoutMs, this.credentials.trust, this.lifetime.signal);
    this.connections.set(address, connection);
    return connection;
  }
}
