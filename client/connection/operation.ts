import { abortable, ignore, scope, sleep } from "../../core/async.js";
import { CairnError, hasCode, isConnectionFailure } from "../../core/errors.js";
import type { Cancel } from "../../core/runtime.js";
import type { NameServerClient } from "../../rpc/peers.js";
import type { UnaryOptions } from "../../rpc/transport.js";
import type { Context } from "./context.js";
import { joinSignals } from "./joint-signals.js";

const FIRST_PAUSE_MS = 10;
const LONGEST_PAUSE_MS = 250;
/** Even the last try gets this long, so that it fails with the real cause and not with a timeout. */
const SHORTEST_TRY_MS = 1500;
/**
 * When time runs out, a specific error from this shortly before the last try is reported in place of that try's
 * connection failure or redirect. A leader that is slow to refuse has the last try cut short by the deadline.
 */
const EXPLANATION_MS = 3000;

export type LeaderCall<T> = (leader: NameServerClient, options: UnaryOptions) => Promise<T>;

/** One call of the library: its signal, and how much longer it will go on trying. */
export class Operation {
  readonly signal: AbortSignal;
  /** Lets go of the caller's signal. */
  readonly end: Cancel;
  private deadlineMs = 0;
  private allowanceMs = 0;
  private pauseMs = FIRST_PAUSE_MS;
  private triedAtMs = 0;
  private explanation: { error: CairnError; atMs: number } | undefined;

  constructor(
    readonly context: Context,
    signal: AbortSignal | undefined,
  ) {
    ({ signal: this.signal, leave: this.end } = joinSignals(context.signal, signal));
    this.progressed();
  }

  static async run<T>(
    context: Context,
    signal: AbortSignal | undefined,
    work: (operation: Operation) => Promise<T>,
  ): Promise<T> {
    const operation = new Operation(context, signal);
    try {
      operation.signal.throwIfAborted();
      return await work(operation);
    } finally {
      operation.end();
    }
  }

  progressed(): void {
    this.allowanceMs = 0;
    this.triedAtMs = this.nowMs;
    this.deadlineMs = this.triedAtMs + this.context.timeoutMs;
    this.pauseMs = FIRST_PAUSE_MS;
  }

  /** Extends the deadline for work that reports no progress. Repeated calls do not add up: the largest counts. */
  allowFor(workMs: number): void {
    this.deadlineMs += Math.max(0, workMs - this.allowanceMs);
    this.allowanceMs = Math.max(workMs, this.allowanceMs);
  }

  /** Waits before another try. Throws if that could not help, or if the time is up. */
  async pauseAfter(error: unknown): Promise<void> {
    this.signal.throwIfAborted();
    if (!(error instanceof CairnError) || (error.code !== "unavailable" && error.reason !== "stranger")) throw error;
    const vague = isConnectionFailure(error) || error.reason === "not_leader";
    if (!vague) this.explanation = { error, atMs: this.nowMs };
    if (this.nowMs >= this.deadlineMs)
      throw this.explanation && this.triedAtMs - this.explanation.atMs < EXPLANATION_MS
        ? this.explanation.error
        : error;
    const { clock, random } = this.context.runtime;
    await sleep(clock, this.pauseMs * (0.5 + random()), this.signal);
    this.pauseMs = Math.min(2 * this.pauseMs, LONGEST_PAUSE_MS);
    this.triedAtMs = this.nowMs;
  }

  /** Calls the leader, through redirections and failovers. The call must be safe to repeat. */
  async askLeader<T>(call: LeaderCall<T>): Promise<T> {
    for (let redirected = false; ;) {
      try {
        return await this.tryLeader(call);
      } catch (error) {
        redirected = !redirected && hasCode(error, "unavailable") && error.leader !== undefined;
        if (!redirected) await this.pauseAfter(error);
      }
    }
  }

  async tryLeader<T>(call: LeaderCall<T>): Promise<T> {
    const address = await this.findLeader();
    try {
      return await call(this.context.peers.nameserver(address), { signal: this.signal, timeoutMs: this.remainingMs });
    } catch (error) {
      throw this.leaderFailed(address, error);
    }
  }

  /** Gives up on work that takes longer than the time that is left. */
  within<T>(work: Promise<T>, what: string): Promise<T> {
    return new Promise((resolve, reject) => {
      const cancelTimer = this.context.runtime.clock.after(Math.ceil(this.remainingMs), () =>
        reject(new CairnError("unavailable", `${what} made no progress in time.`, { reason: "no_answer" })),
      );
      abortable(work, this.signal).then(resolve, reject).then(cancelTimer, ignore);
    });
  }

  /** A stream from the leader, which fails if it falls silent. Time that the consumer takes does not count. */
  async *streamFromLeader<T>(
    call: (leader: NameServerClient, signal: AbortSignal) => AsyncIterable<T>,
  ): AsyncGenerator<T> {
    const address = await this.findLeader();
    const stream = scope(this.signal);
    try {
      const messages = call(this.context.peers.nameserver(address), stream.signal)[Symbol.asyncIterator]();
      for (;;) {
        const next = await this.within(messages.next(), "The leader's answer");
        if (next.done) return;
        yield next.value;
        this.progressed();
      }
    } catch (error) {
      throw this.leaderFailed(address, error);
    } finally {
      stream.abort(ENDED);
    }
  }

  /** Reads a stream from the leader to its end, and from its start again after a failure. The call must be safe to repeat. */
  async readFromLeader<T, Result>(
    call: (leader: NameServerClient, signal: AbortSignal) => AsyncIterable<T>,
    read: (messages: AsyncIterable<T>) => Promise<Result>,
  ): Promise<Result> {
    let best = { messages: 0, deadlineMs: this.deadlineMs };
    for (;;) {
      let messages = 0;
      async function* counted(stream: AsyncIterable<T>): AsyncGenerator<T> {
        for await (const message of stream) yield (messages++, message);
      }
      try {
        return await read(counted(this.streamFromLeader(call)));
      } catch (error) {
        // Getting no further than an earlier try is no progress, or a call that always fails midway would never end.
        if (messages > best.messages) best = { messages, deadlineMs: this.deadlineMs };
        this.deadlineMs = best.deadlineMs;
        await this.pauseAfter(error);
      }
    }
  }

  private findLeader(): Promise<string> | string {
    const found = this.context.finder.find();
    return typeof found === "string" ? found : this.within(found, "The search for the leader");
  }

  private leaderFailed(address: string, error: unknown): unknown {
    const { finder } = this.context;
    if (this.signal.aborted || !hasCode(error, "unavailable")) return error;
    finder.failed(address, error.leader);
    if (!isConnectionFailure(error)) return error;
    return new CairnError("unavailable", finder.unreachable, { reason: error.reason, cause: error });
  }

  private get remainingMs(): number {
    return Math.max(this.deadlineMs - this.nowMs, SHORTEST_TRY_MS);
  }

  private get nowMs(): number {
    return this.context.runtime.clock.nowMs();
  }
}

const ENDED = new CairnError("unavailable", "The call has ended.");
