import type { DescMethod, Message, MessageInitShape } from "@bufbuild/protobuf";
import { deferred, onAbort } from "../../core/async.js";
import { CairnError, hasReason, isConnectionFailure } from "../../core/errors.js";
import { MAX_MESSAGE_BYTES } from "../../core/limits.js";
import { type Cancel, systemClock } from "../../core/runtime.js";
import { failureFromWire } from "../../proto/convert.js";
import type { Answer, CallSchema, ExchangeResponse } from "../../proto/gen/cairn/v1/batch_pb.js";
import { asBytesField, decode, encodeInChunks, lengthOf } from "../codec.js";
import { broken, late } from "../failures.js";
import { type Outgoing, pathOf, type UnaryOptions } from "../transport.js";
import { shareFrame } from "./frame.js";
import { ITEM_OVERHEAD_BYTES, Outbox } from "./outbox.js";

interface OpenCall {
  readonly method: DescMethod;
  readonly resolve: (response: Message) => void;
  readonly reject: (error: unknown) => void;
  readonly stopWatching: Cancel;
  readonly deadlineMs: number;
}

/** The calling end of one Batch.Exchange stream. */
export class BatchCaller {
  private readonly outbox = new Outbox((calls: MessageInitShape<typeof CallSchema>[]) => ({ calls }));
  private readonly open = new Map<number, OpenCall>();
  private lastId = 0;
  private failed = false;
  private readonly greeted = deferred();
  /** One timer serves all calls, since nearly all are answered long before they are due. */
  private alarm: { atMs: number; cancel: Cancel } | undefined;

  constructor(
    private readonly address: string,
    exchange: (requests: AsyncIterable<Outgoing>) => AsyncIterable<ExchangeResponse>,
    /** The error for a server that never answered. */
    private readonly whyUnreachable: () => Promise<unknown>,
  ) {
    void this.receive(exchange(this.requests()));
  }

  /** A broken caller must be replaced. */
  get broken(): boolean {
    return this.failed;
  }

  /** Ends the stream once the calls that it has are answered. It must be given no more. */
  retire(): void {
    this.outbox.close();
  }

  call(method: DescMethod, message: Outgoing, { signal, timeoutMs = Infinity }: UnaryOptions): Promise<Message> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const request = encodeInChunks(method.input, message);
      const sizeBytes = lengthOf(request);
      // An oversized request is refused here, since sending it would break the stream for every other call.
      if (sizeBytes + ITEM_OVERHEAD_BYTES > MAX_MESSAGE_BYTES)
        throw new CairnError("invalid", `The request takes ${sizeBytes} bytes; the limit is ${MAX_MESSAGE_BYTES}.`);
      const id = (this.lastId = (this.lastId + 1) >>> 0 || 1);
      const stopWatching = onAbort(signal, (reason) => this.close(id)?.reject(reason));
      const deadlineMs = systemClock.nowMs() + timeoutMs;
      this.open.set(id, { method, resolve, reject, stopWatching, deadlineMs });
      this.wakeBy(deadlineMs);
      this.outbox.add({ id, method: pathOf(method), request: asBytesField(request) }, sizeBytes, request);
    });
  }

  /** A call of no method goes first. The others wait for its answer, so that they are known to be unsent if none comes. */
  private async *requests(): AsyncGenerator<Outgoing> {
    yield { calls: [{ id: 0 }] };
    await this.greeted.promise;
    yield* this.outbox;
  }

  private close(id: number): OpenCall | undefined {
    const call = this.open.get(id);
    this.open.delete(id);
    call?.stopWatching();
    return call;
  }

  private wakeBy(atMs: number): void {
    if (atMs >= (this.alarm?.atMs ?? Infinity)) return;
    this.alarm?.cancel();
    this.alarm = { atMs, cancel: systemClock.after(Math.ceil(atMs - systemClock.nowMs()), () => this.expire()) };
  }

  private expire(): void {
    this.alarm = undefined;
    const nowMs = systemClock.nowMs();
    for (const [id, { deadlineMs }] of this.open)
      if (deadlineMs <= nowMs) this.close(id)?.reject(late(this.address));
      else this.wakeBy(deadlineMs);
  }

  private settle({ id, response, failure }: Answer): void {
    const call = this.close(id);
    try {
      if (failure) call?.reject(failureFromWire(failure));
      else call?.resolve(decode(call.method.output, response));
    } catch (error) {
      call?.reject(error);
    }
  }

  private async receive(responses: AsyncIterable<ExchangeResponse>): Promise<void> {
    let failure: unknown = new CairnError("unavailable", "The server closed the stream.", { reason: "no_answer" });
    let answered = false;
    try {
      for await (const { answers } of responses) {
        if (!answered) this.greeted.resolve();
        answered = true;
        shareFrame(answers.map(({ response }) => response));
        for (const answer of answers) this.settle(answer);
      }
    } catch (error) {
      failure = error;
    }
    this.failed = true;
    if (!answered && !hasReason(failure, "unsent")) failure = await this.whyUnreachable();
    // The stream's refusal is not that of its calls, which may have taken effect.
    if (answered && !isConnectionFailure(failure)) failure = broken(this.address, failure);
    this.alarm?.cancel();
    this.outbox.close();
    for (const id of this.open.keys()) this.close(id)?.reject(failure);
  }
}
