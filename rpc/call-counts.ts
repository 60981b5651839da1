import { asCairnError, type ErrorCode } from "../core/errors.js";
import type { Clock } from "../core/runtime.js";
import type { CallContext, Outgoing, Route } from "./transport.js";

/** A standby's redirect and a caller's leaving are told apart from `unavailable`, since neither is a fault. */
export type FailureCode = ErrorCode | "not_leader" | "cancelled";

/** The upper ends of the buckets. One more holds the rest. */
export const DURATION_BOUNDS_MS = [0.25, 1, 2.5, 5, 10, 25, 50, 100, 250, 1000, 2500, 10_000, 60_000];

/** One method's counts. They are plain numbers, so counting a call costs little more than reading the clock twice. */
export class CallCounts {
  started = 0;
  succeeded = 0;
  readonly failed = new Map<FailureCode, number>();
  readonly byDuration = new Float64Array(DURATION_BOUNDS_MS.length + 1);
  totalMs = 0;

  constructor(readonly method: { readonly name: string; readonly parent: { readonly name: string } }) {}

  noteEnd(durationMs: number, failure?: FailureCode): void {
    if (failure === undefined) this.succeeded++;
    else this.failed.set(failure, (this.failed.get(failure) ?? 0) + 1);
    let bucket = 0;
    while (bucket < DURATION_BOUNDS_MS.length && durationMs > (DURATION_BOUNDS_MS[bucket] as number)) bucket++;
    (this.byDuration[bucket] as number)++;
    this.totalMs += durationMs;
  }
}

/** The same routes, counted. gRPC, batches and the data channel all go through them. */
export function countCalls(routes: readonly Route[], clock: Clock): { routes: Route[]; calls: CallCounts[] } {
  const calls = routes.map(({ method }) => new CallCounts(method));
  return { routes: routes.map((route, position) => counted(route, calls[position] as CallCounts, clock)), calls };
}

function counted(route: Route, counts: CallCounts, clock: Clock): Route {
  function answer(handle: () => Promise<Outgoing> | Outgoing, context: CallContext): Promise<Outgoing> | Outgoing {
    counts.started++;
    const startMs = clock.nowMs();
    const succeed = (): void => counts.noteEnd(clock.nowMs() - startMs);
    const fail = (error: unknown): void => counts.noteEnd(clock.nowMs() - startMs, codeOf(error, context));
    try {
      const response = handle();
      // The original promise is returned and not a chained one, so that counting does not delay the answer.
      if (response instanceof Promise) response.then(succeed, fail);
      else succeed();
      return response;
    } catch (error) {
      fail(error);
      throw error;
    }
  }

  async function* answers(handle: () => AsyncIterable<Outgoing>, context: CallContext): AsyncGenerator<Outgoing> {
    counts.started++;
    const startMs = clock.nowMs();
    let failure: FailureCode | undefined = "cancelled";
    try {
      yield* handle();
      failure = undefined;
    } catch (error) {
      failure = codeOf(error, context);
      throw error;
    } finally {
      counts.noteEnd(clock.nowMs() - startMs, failure);
    }
  }

  const { kind, method, handle } = route;
  return kind === "unary"
    ? { kind, method, handle: (request, context) => answer(() => handle(request, context), context) }
    : { kind, method, handle: (requests, context) => answers(() => handle(requests, context), context) };
}

function codeOf(thrown: unknown, { signal }: CallContext): FailureCode {
  if (signal.aborted) return "cancelled";
  const { code, reason } = asCairnError(thrown);
  return reason === "not_leader" ? reason : code;
}
