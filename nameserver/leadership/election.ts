import { ignore, Notifier, scope, sleep } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import type { Clock } from "../../core/runtime.js";
import type { OracleSession } from "../../oracle/oracle.js";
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

/**
 * Rule 9 (fencing): the time until which no successor can exist. A paused or cut-off leader is not told that its
 * session has expired, so it counts from the moment at which it last sent a request that the quorum answered.
 */
export class Lease {
  private confirmed: { nowMs: number; wallMs: number } | undefined;

  constructor(private readonly candidate: Candidate) {}

  get valid(): boolean {
    const { clock, session, signal } = this.candidate;
    if (!this.confirmed || signal.aborted) return false;
    // The monotonic clock stands still while a machine is suspended. The wall clock does not.
    const ageMs = Math.max(clock.nowMs() - this.confirmed.nowMs, clock.wallMs() - this.confirmed.wallMs);
    // Less than the whole timeout: a ZooKeeper follower tells its leader of a session's activity only periodically.
    return ageMs < (session.timeoutMs * 2) / 3;
  }

  /** False if the session no longer owns /leader. */
  async renew(): Promise<boolean> {
    const { clock, session } = this.candidate;
    const sent = { nowMs: clock.nowMs(), wallMs: clock.wallMs() };
    await session.sync();
    const owned = (await session.get(LEADER))?.owned ?? false;
    this.confirmed = owned ? sent : undefined;
    return owned;
  }

  /** Returns when /leader is lost. */
  async keep(onRenewed: () => void): Promise<void> {
    const { clock, session, signal } = this.candidate;
    for (;;) {
      await sleep(clock, session.timeoutMs / 6, signal);
      if ((await this.renew().catch(ignore)) === false) return;
      onRenewed();
    }
  }
}
