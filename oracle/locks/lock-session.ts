import { ignore, onAbort, scope } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { MAX_LOCKS } from "../../core/limits.js";
import type { Runtime } from "../../core/runtime.js";
import type { OracleSession } from "../oracle.js";
import { type Claim, type LockTarget, OracleClaim } from "./claim.js";

/** The one session that all of a process's locks share. It is opened when first needed, and again after it ends. */
export class LockSession {
  private readonly lifetime = scope();
  private opening: Promise<OracleSession> | undefined;
  private claims = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly connect: (signal: AbortSignal) => Promise<OracleSession>,
  ) {}

  /** Always withdraw the claim when done. */
  claim(target: LockTarget): Claim {
    this.lifetime.signal.throwIfAborted();
    if (this.claims >= MAX_LOCKS)
      throw new CairnError("unavailable", `${MAX_LOCKS} locks are already held or awaited here; release some.`);
    const claim = new OracleClaim(this.runtime, (this.opening ??= this.open()), target);
    this.claims++;
    onAbort(claim.ended, () => this.claims--);
    return claim;
  }

  /** Frees every lock at once. */
  async close(): Promise<void> {
    this.lifetime.abort(new CairnError("unavailable", "The session for locks was closed."));
    await (await this.opening?.catch(ignore))?.close();
  }

  private open(): Promise<OracleSession> {
    const forget = (): void => (this.opening = undefined);
    const opening = this.connect(this.lifetime.signal);
    opening.then((session) => onAbort(session.ended, forget), forget);
    return opening;
  }
}
