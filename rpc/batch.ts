import type { MessageInitShape } from "@bufbuild/protobuf";
import { type Deferred, deferred, ignore } from "../core/async.js";
import { CairnError, quote } from "../core/errors.js";
import { MAX_MESSAGE_BYTES, MiB } from "../core/limits.js";
import { failureFromWire, failureToWire } from "../proto/convert.js";
import type {
  AnswerSchema,
  Call,
  CallSchema,
  ExchangeRequest,
  ExchangeResponse,
} from "../proto/gen/cairn/v1/batch_pb.js";
import { decode, encode } from "./codec.js";
import { type CallContext, type Outgoing, pathOf, type Route } from "./transport.js";

const BATCH_BYTES = 1 * MiB;
const ITEM_OVERHEAD_BYTES = 128;
const MAX_OPEN_CALLS = 4096;
const MAX_OPEN_BYTES = 64 * MiB;

/** Gathers what is added in one turn of the event loop, or while the consumer is busy, into one message. */
class Outbox<T> implements AsyncIterable<T[]> {
  private items: { item: T; sizeBytes: number }[] = [];
  private wake: (() => void) | undefined;
  private closed = false;

  get length(): number {
    return this.items.length;
  }

  add(item: T, sizeBytes: number): void {
    this.items.push({ item, sizeBytes: sizeBytes + ITEM_OVERHEAD_BYTES });
    this.wakeSoon();
  }

  close(): void {
    this.closed = true;
    this.wakeSoon();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<T[]> {
    while (this.items.length > 0 || !this.closed) {
      if (this.items.length > 0) yield this.take();
      else await new Promise<void>((resolve) => (this.wake = resolve));
    }
  }

  private take(): T[] {
    let totalBytes = 0;
    const overflow = this.items.findIndex(({ sizeBytes }) => (totalBytes += sizeBytes) > BATCH_BYTES);
    return this.items.splice(0, overflow === -1 ? Infinity : Math.max(1, overflow)).map(({ item }) => item);
  }

  private wakeSoon(): void {
    if (this.wake) setImmediate(this.wake);
    this.wake = undefined;
  }
}

/** The calling end of one Batch.Exchange stream. */
export class BatchCaller {
  private readonly outbox = new Outbox<MessageInitShape<typeof CallSchema>>();
  private readonly open = new Map<number, Deferred<Uint8Array>>();
  private lastId = 0;
  private failed = false;

  constructor(exchange: (requests: AsyncIterable<Outgoing>) => AsyncIterable<ExchangeResponse>) {
    void this.receive(exchange(this.requests()));
  }

  /** A broken caller must be replaced. */
  get broken(): boolean {
    return this.failed;
  }

  call(method: string, request: Uint8Array): Promise<Uint8Array> {
    // Sent, it would break the stream for every other call.
    if (request.length + ITEM_OVERHEAD_BYTES > MAX_MESSAGE_BYTES)
      throw new CairnError("invalid", `The request takes ${request.length} bytes; the limit is ${MAX_MESSAGE_BYTES}.`);
    const id = (this.lastId = (this.lastId + 1) >>> 0);
    const answer = deferred<Uint8Array>();
    this.open.set(id, answer);
    this.outbox.add({ id, method, request }, request.length);
    return answer.promise;
  }

  private async *requests(): AsyncGenerator<Outgoing> {
    for await (const calls of this.outbox) yield { calls };
  }

  private async receive(responses: AsyncIterable<ExchangeResponse>): Promise<void> {
    let failure: unknown = new CairnError("unavailable", "The server closed the stream.", { reason: "no_answer" });
    try {
      for await (const { answers } of responses)
        for (const { id, response, failure } of answers) {
          if (failure) this.open.get(id)?.reject(failureFromWire(failure));
          else this.open.get(id)?.resolve(response);
          this.open.delete(id);
        }
    } catch (error) {
      failure = error;
    }
    this.failed = true;
    this.outbox.close();
    for (const answer of this.open.values()) answer.reject(failure);
  }
}

/** The serving end of Batch.Exchange. */
export function serveBatches(
  routes: readonly Route[],
): (requests: AsyncIterable<ExchangeRequest>, context: CallContext) => AsyncIterable<{ answers: Answer[] }> {
  const byPath = new Map(routes.map((route) => [pathOf(route.method), route]));

  async function run(call: Call, context: CallContext): Promise<Uint8Array> {
    const route = byPath.get(call.method);
    if (route?.kind !== "unary") {
      const message = `This server has no method ${quote(call.method.slice(0, 100))}; check the address.`;
      throw new CairnError("unavailable", message, { reason: "declined" });
    }
    return encode(route.method.output, await route.handle(decode(route.method.input, call.request), context));
  }

  return async function* (requests, context) {
    const outbox = new Outbox<Answer>();
    const running = new Set<Promise<void>>();
    let openBytes = 0;

    async function answer(call: Call): Promise<void> {
      openBytes += call.request.length;
      try {
        // Refused and not left waiting: stores forward to each other, so full queues could wait in a circle.
        if (running.size + outbox.length >= MAX_OPEN_CALLS || openBytes > MAX_OPEN_BYTES)
          throw new CairnError("unavailable", "The server is too busy; try again.", { reason: "declined" });
        const response = await run(call, context);
        outbox.add({ id: call.id, response }, response.length);
      } catch (error) {
        const failure = failureToWire(error);
        outbox.add({ id: call.id, failure }, 3 * (failure.message?.length ?? 0));
      }
      openBytes -= call.request.length;
    }

    async function accept(): Promise<void> {
      for await (const { calls } of requests) {
        if (outbox.length > 2 * MAX_OPEN_CALLS) throw new CairnError("invalid", "The caller reads no answers.");
        for (const call of calls) {
          const work: Promise<void> = answer(call).then(() => void running.delete(work));
          running.add(work);
        }
      }
      await Promise.all(running);
    }

    const accepting = accept().finally(() => outbox.close());
    accepting.catch(ignore);
    for await (const answers of outbox) yield { answers };
    await accepting;
  };
}

type Answer = MessageInitShape<typeof AnswerSchema>;
