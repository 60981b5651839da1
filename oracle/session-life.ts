import type { Clock } from "../core/runtime.js";

export interface Moment {
  readonly nowMs: number;
  readonly wallMs: number;
}

export function momentOf(clock: Clock): Moment {
  return { nowMs: clock.nowMs(), wallMs: clock.wallMs() };
}

/** The monotonic clock stands still while a machine is suspended. The wall clock does not. */
export function ageMs(clock: Clock, { nowMs, wallMs }: Moment): number {
  return Math.max(clock.nowMs() - nowMs, clock.wallMs() - wallMs);
}

/** How often a session sends a request of its own. What it can prove is out of date by up to that interval. */
export const BEATS_PER_TIMEOUT = 20;

/**
 * ZooKeeper's leader asks its followers for news of sessions twice a tick, and grants no timeout under two ticks. So
 * it asks within a quarter of a timeout. The rest allows for its timer being late.
 */
const REPORTED_WITHIN = 1 / 3;

export interface RoundTrips {
  /** Its answer queues behind whatever ZooKeeper's leader has already sent to this session's server. */
  toLeader(): Promise<unknown>;
  /** It queues behind whatever that server has already sent to the leader, and fails if the session has expired. */
  throughQuorum(): Promise<unknown>;
}

/**
 * Rule 9 (fencing): how long a ZooKeeper session is certain to last. Only ZooKeeper's leader expires sessions, and a
 * request through a follower, even a write, extends one only when that follower next reports.
 * "The lease" in docs/protocol.md has the argument.
 */
export class SessionLife {
  /** A timeout cannot have begun to run before this, once a later round trip has flushed the reports. */
  private extended: Moment | undefined;
  /** Oldest first. */
  private unreported: { sent: Moment; answeredMs: number }[] = [];
  private timeoutMs = 0;

  constructor(private readonly clock: Clock) {}

  /** Opening or resuming a session extends it at the leader itself. */
  connected(dialled: Moment, timeoutMs: number): void {
    this.extended = dialled;
    this.unreported = [];
    this.timeoutMs = timeoutMs;
  }

  /** `request` must resolve only if a server has answered it. */
  async beat(request: () => Promise<unknown>): Promise<void> {
    const sent = momentOf(this.clock);
    await request();
    this.unreported.push({ sent, answeredMs: this.clock.nowMs() });
    this.noteReports();
  }

  /** Resolves to the time, from this call, for which the session cannot expire. It may be negative. */
  async confirm(trips: RoundTrips): Promise<number> {
    this.noteReports();
    const leftMs = this.extended ? this.timeoutMs - ageMs(this.clock, this.extended) : 0;
    // One after the other: the first brings the leader's question to the follower, and the second pushes its answer back.
    await trips.toLeader();
    await trips.throughQuorum();
    return leftMs;
  }

  private noteReports(): void {
    const askedSinceMs = this.clock.nowMs() - this.timeoutMs * REPORTED_WITHIN;
    while (this.unreported[0] && this.unreported[0].answeredMs <= askedSinceMs)
      this.extended = this.unreported.shift()?.sent;
  }
}
