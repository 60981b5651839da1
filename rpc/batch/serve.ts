import type { MessageInitShape } from "@bufbuild/protobuf";
import { release } from "../../core/buffers.js";
import { CairnError } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { failureToWire } from "../../proto/convert.js";
import type { AnswerSchema, Call, ExchangeRequest } from "../../proto/gen/cairn/v1/batch_pb.js";
import { asBytesField, decode, encodeInChunks, lengthOf } from "../codec.js";
import { noSuchMethod } from "../failures.js";
import { type CallContext, pathOf, type Route } from "../transport.js";
import { shareFrame } from "./frame.js";
import { Outbox } from "./outbox.js";

const MAX_OPEN_CALLS = 4096;
const MAX_OPEN_BYTES = 64 * MiB;

type AnswerInit = MessageInitShape<typeof AnswerSchema>;

/** The serving end of Batch.Exchange. A request's bytes last until its handler has ended, and a response's are released. */
export function serveBatches(
  routes: readonly Route[],
): (requests: AsyncIterable<ExchangeRequest>, context: CallContext) => AsyncIterable<{ answers: AnswerInit[] }> {
  const byPath = new Map(routes.map((route) => [pathOf(route.method), route]));

  return (requests, context) => {
    const outbox = new Outbox((answers: AnswerInit[]) => ({ answers }));
    let [openCalls, openBytes, accepting] = [0, 0, true];

    async function answer({ id, method, request }: Call): Promise<void> {
      const sizeBytes = request.length;
      openCalls++;
      openBytes += sizeBytes;
      try {
        // Refused and not left waiting: stores forward to each other, so full queues could wait in a circle.
        if (openCalls + outbox.length > MAX_OPEN_CALLS || openBytes > MAX_OPEN_BYTES)
          throw new CairnError("unavailable", "The server is too busy; try again.", { reason: "declined" });
        const route = byPath.get(method);
        if (route?.kind !== "unary") throw noSuchMethod(method);
        const response = await route.handle(decode(route.method.input, request), context);
        const chunks = encodeInChunks(route.method.output, response);
        outbox.add({ id, response: asBytesField(chunks) }, lengthOf(chunks), chunks);
        chunks.forEach(release);
      } catch (error) {
        const failure = failureToWire(error);
        outbox.add({ id, failure }, 3 * (failure.message?.length ?? 0));
      }
      release(request);
      openBytes -= sizeBytes;
      if (--openCalls === 0 && !accepting) outbox.close();
    }

    async function accept(): Promise<void> {
      for await (const { calls } of requests) {
        if (outbox.length > 2 * MAX_OPEN_CALLS) throw new CairnError("invalid", "The caller reads no answers.");
        shareFrame(calls.map(({ request }) => request));
        for (const call of calls) void answer(call);
      }
      accepting = false;
      if (openCalls === 0) outbox.close();
    }

    accept().catch((error: unknown) => outbox.close(error));
    return outbox;
  };
}
