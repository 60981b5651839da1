import { abortable, scope } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { validatePath } from "../../core/path.js";
import type { Cancel, Runtime } from "../../core/runtime.js";
import type { Claim } from "../../oracle/locks/claim.js";
import { LockSession } from "../../oracle/locks/lock-session.js";
import type { Oracle } from "../../oracle/oracle.js";
import type { LockRequest, LockResponse } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { CallContext } from "../../rpc/transport.js";

type LockAnswer = Partial<Pick<LockResponse, "blocked" | "timeoutMs">>;

/** Holds locks for clients that cannot reach the oracle, in a session that a change of leader leaves alone. */
export class LockRelay {
  private readonly lifetime = scope();
  private readonly session: LockSession;
  /**
   * The claims whose callers have been told that they hold the lock. A broken stream does not free one, because its
   * caller may not know of the break: only a release does, or the end of the time that it was promised.
   */
  private readonly expiries = new Map<Claim, Cancel>();

  constructor(
    private readonly runtime: Runtime,
    oracle: Oracle,
  ) {
    this.session = new LockSession(runtime, (signal) => oracle.connect(signal));
  }

  async *serve(requests: AsyncIterable<LockRequest>, { signal }: CallContext): AsyncGenerator<LockAnswer> {
    const messages = requests[Symbol.asyncIterator]();
    const opening = await messages.next();
    if (opening.done || opening.value.part.case !== "claim") throw outOfTurn();
    validatePath(opening.value.part.value.path);
    this.lifetime.signal.throwIfAborted();
    const claim = this.session.claim(opening.value.part.value);
    const call = scope(signal, this.lifetime.signal, claim.ended);
    try {
      let due: Promise<LockAnswer> | undefined = claim.join();
      for (let request = messages.next(); ;) {
        const event: { answer: LockAnswer } | IteratorResult<LockRequest> = await abortable(
          due ? Promise.race([due.then((answer) => ({ answer })), request]) : request,
          call.signal,
        );
        if ("answer" in event) {
          due = undefined;
          if (event.answer.timeoutMs !== undefined) this.freeAfter(claim, event.answer.timeoutMs);
          yield event.answer;
        } else if (event.done) return;
        else if (event.value.part.case === "release") return await this.free(claim);
        else if (event.value.part.case !== "confirm" || due) throw outOfTurn();
        else [due, request] = [claim.confirm().then((timeoutMs) => ({ timeoutMs })), messages.next()];
      }
    } finally {
      call.abort();
      if (!this.expiries.has(claim)) void claim.withdraw();
    }
  }

  /** While any lock is held the session is left to expire, which gives the holders the time that they were promised. */
  async stop(): Promise<void> {
    this.lifetime.abort(new CairnError("unavailable", "The nameserver is stopping."));
    for (const cancel of this.expiries.values()) cancel();
    if (this.expiries.size === 0) await this.session.close();
  }

  private freeAfter(claim: Claim, delayMs: number): void {
    this.lifetime.signal.throwIfAborted();
    this.expiries.get(claim)?.();
    this.expiries.set(
      claim,
      this.runtime.clock.after(delayMs, () => void this.free(claim)),
    );
  }

  private free(claim: Claim): Promise<void> {
    this.expiries.get(claim)?.();
    this.expiries.delete(claim);
    return claim.withdraw();
  }
}

function outOfTurn(): CairnError {
  return new CairnError("invalid", "A Lock call must send one claim, then one confirm at a time, then a release.");
}
