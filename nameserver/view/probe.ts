import { ignore, sleep } from "../../core/async.js";
import { isConnectionFailure } from "../../core/errors.js";
import type { Clock } from "../../core/runtime.js";

/** Silence is measured in ticks and not in time, so that a stall of the leader is not blamed on a store. */
const TICK_MS = 250;
const SILENT_AFTER_TICKS = 4;

/** Finds out within a second whether a store answers, where its missing heartbeats take half a minute to tell. */
export class Probe {
  private running = false;
  private pinging = false;
  /** Undefined once the store has answered. */
  private quietTicks: number | undefined;

  constructor(
    private readonly ping: () => Promise<unknown>,
    private readonly clock: Clock,
    private readonly signal: AbortSignal,
  ) {}

  get unanswered(): boolean {
    return (this.quietTicks ?? 0) >= SILENT_AFTER_TICKS;
  }

  /** Pings until the store answers, and at most once a tick however often it is called. */
  start(): void {
    if (!this.running) this.run().catch(ignore);
  }

  private async run(): Promise<void> {
    this.running = true;
    for (this.quietTicks = 0; this.quietTicks !== undefined; this.noteTick()) {
      if (!this.pinging) void this.pingOnce();
      await sleep(this.clock, TICK_MS, this.signal);
    }
    this.running = false;
  }

  private noteTick(): void {
    if (this.quietTicks !== undefined) this.quietTicks++;
  }

  private async pingOnce(): Promise<void> {
    this.pinging = true;
    const failed = await this.ping().then(() => false, isConnectionFailure);
    if (!failed) this.quietTicks = undefined;
    this.pinging = false;
  }
}
