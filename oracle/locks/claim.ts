import { createHash } from "node:crypto";
import { abortable, deferred, ignore, onAbort, scope } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import type { Runtime } from "../../core/runtime.js";
import { type OracleSession, sequenceOf } from "../oracle.js";
import { retryWhileUnavailable } from "../sessions.js";
import { LOCKS } from "../znodes.js";

/** A place in the line for one lock. Its calls wait out lost connections, and reject once it has ended. */
export interface Claim {
  /** Aborts when the place is known to be gone, which may be long after it went. */
  readonly ended: AbortSignal;
  /** Call this once, first. `blocked` means that others must finish before the lock is this claim's. */
  join(): Promise<{ blocked: boolean }>;
  /**
   * Waits until this claim holds the lock. Resolves to a timeout in ms: the holder may rely on the lock for two thirds of
   * it, counted from this call.
   */
  confirm(): Promise<number>;
  /** Frees the lock or leaves the line, and resolves when that is done or cannot be. Never rejects. */
  withdraw(): Promise<void>;
}

export interface LockTarget {
  readonly path: string;
  readonly shared: boolean;
}

/** ZooKeeper's counter is 32 bits and signed. It starts again only with a new folder. */
const LAST_SEQUENCE = 2 ** 31 - 2;
const RESTART_FROM_SEQUENCE = 2 ** 30;

/** The part of a session timeout that a holder has in which to stop, before its session can expire. */
const STOPPING_MARGIN = 1 / 6;

const WITHDRAWN = new CairnError("unavailable", "The lock was given up.");

/**
 * An ephemeral sequential node, `/locks/HASH-MODE-ID-SEQUENCE`. All paths share the one folder, because a folder for
 * each would outlive a holder that dies.
 */
export class OracleClaim implements Claim {
  private readonly lifetime = scope();
  readonly ended: AbortSignal = this.lifetime.signal;
  private readonly linePrefix: string;
  /** Unique, so that the node can be found when the answer to its creation is lost. */
  private readonly ownPrefix: string;
  private session: OracleSession | undefined;
  private createsSent = 0;
  private name: string | undefined;
  private blocker: string | undefined;
  private joining: Promise<unknown> | undefined;
  private leaving: Promise<void> | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly opening: Promise<OracleSession>,
    private readonly target: LockTarget,
  ) {
    this.linePrefix = `${createHash("sha256").update(target.path).digest("hex")}-`;
    this.ownPrefix = `${this.linePrefix}${target.shared ? "shared" : "exclusive"}-${runtime.randomId()}-`;
  }

  join(): Promise<{ blocked: boolean }> {
    return (this.joining = this.enter());
  }

  async confirm(): Promise<number> {
    const session = await this.opening;
    while (this.blocker !== undefined) {
      const [blocker, changed] = [`${LOCKS}/${this.blocker}`, deferred()];
      if (await this.retryWhileUnavailable(() => session.watchExisting(blocker, changed.resolve)))
        await abortable(changed.promise, this.ended);
      await this.findBlocker(session);
    }
    const marginMs = session.timeoutMs * STOPPING_MARGIN;
    const { node, reliableMs } = await this.retryWhileUnavailable(async () => {
      const reliableMs = (await session.confirm()) - marginMs;
      // The timeout also sets the holder's pace and its time to stop, and a third of it must be the margin at least.
      if (reliableMs < 2 * marginMs) throw new CairnError("unavailable", "The session may be about to expire.");
      return { reliableMs, node: await session.get(`${LOCKS}/${this.name}`) };
    });
    if (!node?.owned) throw removed();
    return Math.min(session.timeoutMs, Math.floor((reliableMs * 3) / 2));
  }

  withdraw(): Promise<void> {
    this.lifetime.abort(WITHDRAWN);
    return (this.leaving ??= this.leave().catch(ignore));
  }

  private async enter(): Promise<{ blocked: boolean }> {
    const session = (this.session = await abortable(this.opening, this.ended));
    const stopFollowing = onAbort(session.ended, (reason) => this.lifetime.abort(reason));
    onAbort(this.ended, stopFollowing);
    this.name = await this.retryWhileUnavailable(async () => {
      const [made] = this.createsSent > 0 ? await this.ownNodes(session) : [];
      if (made !== undefined) return made;
      this.createsSent++;
      return session.createSequential(LOCKS, this.ownPrefix, this.target.path);
    });
    const sequence = Number(this.name.slice(this.ownPrefix.length));
    if (sequence < 0 || sequence > LAST_SEQUENCE)
      throw new CairnError("unavailable", `${LOCKS} has run out of numbers; release every lock to start them again.`);
    await this.findBlocker(session);
    return { blocked: this.blocker !== undefined };
  }

  /**
   * Finds the nearest earlier claim that conflicts with this one. Waiting claims count too, so readers cannot starve a
   * writer, and watching only the nearest avoids a thundering herd.
   */
  private async findBlocker(session: OracleSession): Promise<void> {
    const line = (await this.retryWhileUnavailable(() => session.children(LOCKS)))
      .filter((name) => name.startsWith(this.linePrefix))
      .sort((a, b) => sequenceOf(a) - sequenceOf(b));
    const place = line.findIndex((name) => name === this.name);
    if (place < 0) throw removed();
    const isCompatible = (name: string): boolean =>
      name.startsWith(this.ownPrefix) || (this.target.shared && name.startsWith(`${this.linePrefix}shared-`));
    this.blocker = line.slice(0, place).findLast((name) => !isCompatible(name));
  }

  /**
   * Removes this claim's nodes. It retries for as long as the session lasts, since they would block others for just as
   * long.
   */
  private async leave(): Promise<void> {
    await this.joining?.catch(ignore);
    const { session, name, createsSent } = this;
    if (!session || createsSent === 0) return;
    await retryWhileUnavailable(this.runtime.clock, session.ended, async () => {
      const names = name !== undefined && createsSent === 1 ? [name] : await this.ownNodes(session);
      for (const own of names) await session.remove(`${LOCKS}/${own}`);
      if (names.some((own) => sequenceOf(own) >= RESTART_FROM_SEQUENCE)) await session.remove(LOCKS);
    });
  }

  private async ownNodes(session: OracleSession): Promise<string[]> {
    await session.sync();
    return (await session.children(LOCKS)).filter((name) => name.startsWith(this.ownPrefix));
  }

  private retryWhileUnavailable<T>(call: () => Promise<T>): Promise<T> {
    return retryWhileUnavailable(this.runtime.clock, this.ended, call);
  }
}

function removed(): CairnError {
  return new CairnError("unavailable", `Its node has been removed from ${LOCKS}.`);
}
