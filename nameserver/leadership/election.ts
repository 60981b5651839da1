import { ignore, Notifier, scope, sleep } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import type { Clock } from "../../core/runtime.js";
import type { OracleSession } from "../../oracle/oracle.js";
import { ageMs, type Moment, momentOf } from "../../oracle/session-life.js";
import { retryWhileUnavailable } from "../../oracle/sessions.js";
import { LEADER, parseLeader } from "../../oracle/znodes.js";

export interface Candidate {
  readonly clock: Clock;
  readonly session: OracleSession;
  readonly signal: AbortSignal;
}

export interface ElectionObserver {
  /** Told who else leads, and told undefined when that has ended. */
  follow(leader: string | undefined): void;
  /** How long to leave a vacancy to others. */
  readonly handicapMs: number;
}

/** Stands by until /leader is this session's. Resolves to a signal that aborts if the znode is then touched. */
export async function campaign(
  { clock, session, signal }: Candidate,
  content: string,
  observer: ElectionObserver,
): Promise<AbortSignal> {
  const changes = new Notifier(clock);
  for (;;) {
    // A create that failed may still have happened, so only the owner of the znode says who won.
    await retryWhileUnavailable(clock, signal, () => session.create(LEADER, content, "ephemeral"));
    const changed = scope();
    const onChange = (): void => {
      changed.abort(new CairnError("unavailable", `${LEADER} has changed.`));
      changes.notify();
    };
    const leader = await retryWhileUnavailable(clock, signal, () => session.get(LEADER, onChange));
    if (leader?.owned) return changed.signal;
    if (!leader) continue;
    observer.follow(parseLeader(leader.data));
    await changes.until(() => changed.signal.aborted, { signal });
    observer.follow(undefined);
    if (observer.handicapMs > 0) await sleep(clock, observer.handicapMs, signal);
  }
}

/** The part of a timeout that is given up, in case this machine's clocks run slower than ZooKeeper's. */
const CLOCK_MARGIN = 1 / 10;
const RENEWALS_PER_TIMEOUT = 12;

/**
 * Rule 9 (fencing): the time until which no successor can exist. A paused or cut-off leader is not told that its
 * session has expired, so it counts down, by its own clocks, the time that the session was last certain to have left.
 */
export class Lease {
  private confirmed: { asked: Moment; forMs: number } | undefined;

  constructor(private readonly candidate: Candidate) {}

  get valid(): boolean {
    const { clock, signal } = this.candidate;
    if (!this.confirmed || signal.aborted) return false;
    return ageMs(clock, this.confirmed.asked) < this.confirmed.forMs;
  }

  /** False if the session no longer owns /leader. */
  async renew(): Promise<boolean> {
    const { clock, session } = this.candidate;
    const asked = momentOf(clock);
    const forMs = (await session.confirm()) - session.timeoutMs * CLOCK_MARGIN;
    const owned = (await session.get(LEADER))?.owned ?? false;
    this.confirmed = owned ? { asked, forMs } : undefined;
    return owned;
  }

  /** Returns when /leader is lost. */
  async keep(onRenewed: () => void): Promise<void> {
    const { clock, session, signal } = this.candidate;
    for (;;) {
      await sleep(clock, session.timeoutMs / RENEWALS_PER_TIMEOUT, signal);
      if ((await this.renew().catch(ignore)) === false) return;
      onRenewed();
    }
  }
}
