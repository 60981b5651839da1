import { ignore, scope } from "../../core/async.js";
import { CairnError, hasCode, hasReason, messageOf } from "../../core/errors.js";
import type { OracleFollower, OracleView } from "../../oracle/follower.js";
import type { Peers } from "../../rpc/peers.js";
import type { EntryChange } from "../index/tables.js";
import { Registration, registrationEnded, type RegistrationParts, unlessRefused } from "./registration.js";
import type { StandbyFeeds } from "./standby-feeds.js";

const FIRST_RETRY_MS = 50;
const LAST_RETRY_MS = 2000;

/** Keeps the store registered with whoever leads. */
export class LeaderLink {
  private stopAnnounced = false;
  private current: { registration: Registration; leader: string } | undefined;
  private lastProblem = "No nameserver leads.";

  constructor(
    private readonly parts: RegistrationParts,
    private readonly oracle: OracleFollower,
    private readonly peers: Peers,
    private readonly feeds: StandbyFeeds,
  ) {}

  get stopping(): boolean {
    return this.stopAnnounced;
  }

  /** The leader's address, while the store is registered. */
  get leader(): string | undefined {
    return this.current?.registration.registered ? this.current.leader : undefined;
  }

  get problem(): string | undefined {
    return this.leader === undefined ? this.lastProblem : undefined;
  }

  /** Resolves to whether the leader acknowledged the last of the changes. */
  report(changes: readonly EntryChange[]): Promise<boolean> {
    return this.current?.registration.report(changes) ?? Promise.resolve(false);
  }

  /**
   * Rule 9 (fencing): an order that removes or raises entries holds only for the view that it was decided on, so it
   * names the registration, which belongs to one epoch.
   *
   * Rule 14 (count): an order can overtake the answer to the registration, which brings the quorum that the order
   * rests on. Standbys and recovery ask the store for that quorum, so the order waits until the store has flushed it.
   */
  async registrationNamed(session: string): Promise<Registration> {
    const registration = this.current?.registration;
    if (registration?.session !== session) throw registrationEnded();
    await registration.untilAccepted();
    return registration;
  }

  /** Tells this leader, and any later one, to send the store nothing new. */
  async announceStop(): Promise<void> {
    this.stopAnnounced = true;
    await this.current?.registration.announceStop();
  }

  async run(signal: AbortSignal): Promise<never> {
    for (let retryMs = FIRST_RETRY_MS; ; retryMs = Math.min(2 * retryMs, LAST_RETRY_MS)) {
      await this.oracle.changes.until(() => termOf(this.oracle.view) !== undefined, { signal });
      const term = termOf(this.oracle.view);
      const termEnded = (): boolean => termOf(this.oracle.view) !== term;
      try {
        await this.register(termEnded, () => (retryMs = FIRST_RETRY_MS), signal);
      } catch (error) {
        signal.throwIfAborted();
        this.noteProblem(error);
      }
      if (await this.oracle.changes.until(termEnded, { signal, timeoutMs: retryMs })) retryMs = FIRST_RETRY_MS;
    }
  }

  private async register(termEnded: () => boolean, onAccepted: () => void, signal: AbortSignal): Promise<void> {
    const { leader, roster } = this.oracle.view;
    if (leader === undefined || !roster) return;
    await this.parts.fencing.learnFromOracle().catch(unlessRefused);
    const attempt = scope(signal);
    const feed = this.feeds.to(leader);
    const resumption = feed && { feed, termId: roster.termId };
    const registration = new Registration(this.parts, this.peers.nameserver(leader), resumption, attempt.signal);
    this.current = { registration, leader };
    this.oracle.changes
      .until(termEnded, { signal: attempt.signal })
      .then(() => registration.end(new CairnError("unavailable", "The leader has changed.")), ignore);
    try {
      await registration.run(() => {
        this.parts.runtime.log.info({ leader }, "registered");
        this.lastProblem = "";
        if (this.stopping) void registration.announceStop();
        onAccepted();
      });
    } catch (error) {
      // The leader has no use for the feed, so the next try sends the inventory.
      if (hasReason(error, "unregistered")) feed?.end(error);
      throw error;
    } finally {
      this.current = undefined;
      attempt.abort();
    }
  }

  private noteProblem(error: unknown): void {
    const cause = messageOf(error);
    if (cause === this.lastProblem) return;
    this.lastProblem = cause;
    if (hasCode(error, "denied")) this.parts.runtime.log.error({ cause }, "refused; nothing will be deleted");
    else this.parts.runtime.log.info({ cause }, "not registered");
  }
}

/** Changes whenever the store has someone new to register with. */
function termOf({ leader, roster }: OracleView): string | undefined {
  return leader === undefined || !roster ? undefined : `${leader} ${roster.termId}`;
}
