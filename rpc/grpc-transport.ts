import type { DescMethod, Message } from "@bufbuild/protobuf";
import { ChannelCredentials, Client, connectivityState, Metadata, type StatusObject } from "@grpc/grpc-js";
import { parseAddress } from "../core/address.js";
import { abortable, deferred, ignore, onAbort, scope } from "../core/async.js";
import { CairnError } from "../core/errors.js";
import { Batch, type ExchangeResponse } from "../proto/gen/cairn/v1/batch_pb.js";
import { BatchCaller } from "./batch/caller.js";
import { decode, encode } from "./codec.js";
import type { Credentials } from "./credentials.js";
import { callOverDataChannel } from "./data-channel/call.js";
import { carriesPieces } from "./data-channel/messages.js";
import { CALL_ENDED, nothingAnswers } from "./failures.js";
import { asIs, DEFAULT_LINK_TIMEOUT_MS, grpcOptions } from "./grpc-options.js";
import { fromStatus } from "./grpc-status.js";
import { limitReadAhead, send } from "./grpc-streams.js";
import { findTlsMismatch } from "./tls.js";
import { type RpcOptions, type Outgoing, pathOf, type Transport, type UnaryOptions } from "./transport.js";

interface GrpcConnection {
  readonly client: Client;
  readonly ready: Promise<void>;
}

/**
 * Calls over gRPC, on one connection for each server. Unary calls share a Batch.Exchange stream. The bytes of large
 * files go over the data channel.
 */
export class GrpcTransport implements Transport {
  private readonly connections = new Map<string, GrpcConnection>();
  private readonly batches = new Map<string, BatchCaller>();
  private readonly lifetime = scope();

  constructor(
    private readonly linkTimeoutMs = DEFAULT_LINK_TIMEOUT_MS,
    private readonly credentials: Credentials = {},
  ) {
    // grpc-js would throw an error that quotes it.
    if (credentials.token !== undefined && !/^[\w.-]{1,4096}$/.test(credentials.token))
      throw new CairnError("invalid", 'That is not a token; get one from "cairn admin token".');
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
    const { linkTimeoutMs, credentials } = this;
    const signals = [this.lifetime.signal, options.signal];
    return callOverDataChannel({ address, method, requests, linkTimeoutMs, credentials, signals });
  }

  private async *streamOverGrpc(
    address: string,
    method: DescMethod,
    requests: AsyncIterable<Outgoing> | Iterable<Outgoing>,
    options: RpcOptions,
  ): AsyncGenerator<Message> {
    const call = scope(this.lifetime.signal, options.signal);
    try {
      call.signal.throwIfAborted();
      const { client, ready } = this.connectionTo(address);
      await abortable(ready, call.signal);
      const metadata = new Metadata();
      if (this.credentials.token) metadata.set("authorization", `Bearer ${this.credentials.token}`);
      const duplex = client.makeBidiStreamRequest(pathOf(method), asIs, asIs, metadata);
      limitReadAhead(duplex);
      duplex.on("error", ignore);
      onAbort(call.signal, () => duplex.cancel());
      const sendAll = async (): Promise<void> => {
        for await (const request of requests) await send(duplex, encode(method.input, request), call.signal);
        duplex.end();
      };
      sendAll().catch((error: unknown) => call.abort(error));
      for await (const bytes of duplex) yield decode(method.output, bytes as Buffer);
    } catch (error) {
      call.signal.throwIfAborted();
      throw error instanceof Error && "metadata" in error
        ? fromStatus(address, error as unknown as StatusObject)
        : error;
    } finally {
      call.abort(CALL_ENDED);
    }
  }

  close(): void {
    this.lifetime.abort(new CairnError("unavailable", "The connection has been closed.", { reason: "no_answer" }));
    for (const { client } of this.connections.values()) client.close();
    this.connections.clear();
  }

  private batchTo(address: string): BatchCaller {
    let batch = this.batches.get(address);
    if (!batch || batch.broken) {
      for (const [other, { broken }] of this.batches) if (broken) this.batches.delete(other);
      batch = new BatchCaller(
        address,
        (requests) => this.stream(address, Batch.method.exchange, requests, {}) as AsyncIterable<ExchangeResponse>,
      );
      this.batches.set(address, batch);
    }
    return batch;
  }

  /** A connection that fails is thrown away, so the next call dials at once and not after grpc-js's backoff. */
  private connectionTo(address: string): GrpcConnection {
    const known = this.connections.get(address);
    if (known) return known;
    parseAddress(address);
    const { trust } = this.credentials;
    const secured = trust?.grpcFor(address);
    const options = { ...grpcOptions(this.linkTimeoutMs), ...secured?.options };
    // The scheme keeps a host named like one, such as "unix", from being taken for it.
    const client = new Client(`dns:${address}`, secured?.credentials ?? ChannelCredentials.createInsecure(), options);
    const channel = client.getChannel();
    const ready = deferred();
    const connection = { client, ready: ready.promise };
    const deadline = Date.now() + this.linkTimeoutMs;
    const discard = (mismatch?: CairnError): void => {
      if (this.connections.get(address) === connection) this.connections.delete(address);
      ready.reject(mismatch ?? nothingAnswers(address));
      // Calls that are waking from `ready` still need the channel.
      setImmediate(() => client.close());
    };
    const follow = (error?: Error): void => {
      const state = channel.getConnectivityState(false);
      if (!error && state === connectivityState.CONNECTING) channel.watchConnectivityState(state, deadline, follow);
      else if (state === connectivityState.READY) {
        ready.resolve();
        channel.watchConnectivityState(state, Infinity, () => discard());
      } else if (error || this.lifetime.signal.aborted) discard();
      else void findTlsMismatch(address, trust).then(discard);
    };
    this.connections.set(address, connection);
    channel.watchConnectivityState(channel.getConnectivityState(true), deadline, follow);
    return connection;
  }
}
