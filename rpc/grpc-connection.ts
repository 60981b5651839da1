import { ChannelCredentials, Client, connectivityState } from "@grpc/grpc-js";
import { parseAddress } from "../core/address.js";
import { deferred, ignore, onAbort, scope } from "../core/async.js";
import { CALL_ENDED, nothingAnswers } from "./failures.js";
import { grpcOptions } from "./grpc-options.js";
import { findTlsMismatch, type Trust } from "./tls.js";

/** Node's HTTP/2 server takes a burst of 1,000 reset streams for an attack, and hangs up on every call. */
const MAX_RESETS = 900;

/** One HTTP/2 connection. One that fails is thrown away, so the next call dials at once and not after grpc-js's backoff. */
export class GrpcConnection {
  readonly client: Client;
  readonly ready: Promise<void>;
  private readonly lifetime: AbortController;
  private streams = 0;
  private resets = 0;
  private retired = false;

  constructor(address: string, linkTimeoutMs: number, trust: Trust | undefined, signal: AbortSignal) {
    parseAddress(address);
    const secured = trust?.grpcFor(address);
    const options = { ...grpcOptions(linkTimeoutMs), ...secured?.options };
    // The scheme keeps a host named like one, such as "unix", from being taken for it.
    this.client = new Client(`dns:${address}`, secured?.credentials ?? ChannelCredentials.createInsecure(), options);
    const channel = this.client.getChannel();
    const ready = deferred();
    (this.ready = ready.promise).catch(ignore);
    this.lifetime = scope(signal);
    onAbort(this.lifetime.signal, (reason) => {
      ready.reject(reason);
      // Calls that are waking from `ready` still need the channel.
      setImmediate(() => this.client.close());
    });
    const fail = (mismatch?: Error): void => this.lifetime.abort(mismatch ?? nothingAnswers(address));
    const deadline = Date.now() + linkTimeoutMs;
    const follow = (error?: Error): void => {
      const state = channel.getConnectivityState(false);
      if (!error && state === connectivityState.CONNECTING) channel.watchConnectivityState(state, deadline, follow);
      else if (state === connectivityState.READY) {
        ready.resolve();
        channel.watchConnectivityState(state, Infinity, () => fail());
      } else if (error || this.closed) fail();
      else void findTlsMismatch(address, trust).then(fail);
    };
    channel.watchConnectivityState(channel.getConnectivityState(true), deadline, follow);
  }

  get closed(): boolean {
    return this.lifetime.signal.aborted;
  }

  /** Whether it can take another stream. Any that is open may yet be reset, so those count too. */
  get usable(): boolean {
    return !this.closed && this.streams + this.resets < MAX_RESETS;
  }

  addStream(): void {
    this.streams++;
  }

  removeStream({ reset }: { reset: boolean }): void {
    this.streams--;
    if (reset) this.resets++;
    if (this.retired) this.retire();
  }

  /** Closes it once its streams have ended. */
  retire(): void {
    this.retired = true;
    if (this.streams === 0) this.lifetime.abort(CALL_ENDED);
  }
}
