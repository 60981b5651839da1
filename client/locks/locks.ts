import { abortable, onAbort, scope } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { validatePath } from "../../core/path.js";
import type { Claim, LockTarget } from "../../oracle/locks/claim.js";
import { LockSession } from "../../oracle/locks/lock-session.js";
import type { Oracle, OracleSession } from "../../oracle/oracle.js";
import { ROSTER } from "../../oracle/znodes.js";
import type { Context } from "../connection/context.js";
import { Operation } from "../connection/operation.js";
import type { Lock, LockOptions } from "../types/types.js";
import { hold, remainingMs, requestConfirmation, withdrawPromptly } from "./held-lock.js";
import { RelayedClaim } from "./relayed-claim.js";

const TAKING = "The request for the lock";

/** One connection's locks: in the oracle if it can write there, and otherwise through a nameserver. */
export class Locks {
  private readonly lifetime: AbortController;
  private readonly context: Context;
  private readonly session: LockSession | undefined;
  private readonly claims = new Set<Claim>();

  constructor(context: Context) {
    this.lifetime = scope(context.signal);
    this.context = { ...context, signal: this.lifetime.signal };
    const oracle = context.hasToken ? undefined : context.finder.oracle;
    this.session = oracle && new LockSession(context.runtime, (signal) => connectToCluster(oracle, signal));
    onAbort(context.signal, () => void this.session?.close());
  }

  lock(path: string, options: LockOptions): Promise<Lock> {
    return this.withClaim(path, options, async (operation, claim, blocked) => {
      // Time spent waiting for the lock does not count towards the timeout, however the wait ends.
      if (blocked) await abortable(claim.confirm(), operation.signal).finally(() => operation.progressed());
      return this.take(operation, path, claim);
    });
  }

  tryLock(path: string, options: LockOptions): Promise<Lock | undefined> {
    return this.withClaim(path, options, async (operation, claim, blocked) => {
      if (!blocked) return this.take(operation, path, claim);
      await withdrawPromptly(this.context.runtime.clock, claim);
      return undefined;
    });
  }

  /** Tells the holders first, and then frees their locks. */
  async close(): Promise<void> {
    const claims = [...this.claims];
    this.lifetime.abort(new CairnError("unavailable", "The connection has been closed; connect again."));
    if (this.session) await this.session.close();
    else await Promise.all(claims.map((claim) => withdrawPromptly(this.context.runtime.clock, claim)));
  }

  /** Queues for the lock and runs `use`. If the claim is lost before `use` is done, it queues again at the back. */
  private withClaim<T>(
    path: string,
    { shared = false, signal }: LockOptions,
    use: (operation: Operation, claim: Claim, blocked: boolean) => Promise<T>,
  ): Promise<T> {
    return Operation.run(this.context, signal, async (operation) => {
      validatePath(path);
      if (typeof shared !== "boolean") throw new CairnError("invalid", "The option shared must be true or false.");
      const attempt = async (claim: Claim): Promise<T> => {
        this.claims.add(claim);
        onAbort(claim.ended, () => this.claims.delete(claim));
        try {
          return await use(operation, claim, (await operation.within(claim.join(), TAKING)).blocked);
        } catch (error) {
          void claim.withdraw();
          throw error;
        }
      };
      const target: LockTarget = { path, shared };
      for (;;) {
        try {
          return await (this.session
            ? attempt(this.session.claim(target))
            : operation.tryLeader((nameserver) => attempt(new RelayedClaim(nameserver, target))));
        } catch (error) {
          await operation.pauseAfter(error);
        }
      }
    });
  }

  private async take(operation: Operation, path: string, claim: Claim): Promise<Lock> {
    const { clock } = this.context.runtime;
    const confirmation = await operation.within(requestConfirmation(clock, claim), TAKING);
    if (remainingMs(clock, confirmation) <= 0)
      throw new CairnError("unavailable", "The cluster answers too slowly for a lock to be kept.");
    return hold(clock, path, claim, confirmation, this.lifetime.signal);
  }
}

/** Under a mistyped chroot, a lock would be granted at once and exclude nobody. */
async function connectToCluster(oracle: Oracle, signal: AbortSignal): Promise<OracleSession> {
  const session = await oracle.connect(signal);
  try {
    if (await abortable(session.get(ROSTER), signal)) return session;
    const message = `There is no cluster in ${oracle.description}; start a nameserver, or check the chroot.`;
    throw new CairnError("invalid", message);
  } catch (error) {
    await session.close();
    throw error;
  }
}
