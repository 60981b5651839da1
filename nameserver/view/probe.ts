import { ignore, sleep } from "../../core/async.js";
import { isConnectionFailure } from "../../core/errors.js";
import type { Clock } from "../../core/runtime.js";

const PATIENCE_MS = 1000;
/** The least time between two pings, however many callers ask. */
const REST_MS = 250;

/** Finds out within a second whether a store answers, where its missing heartbeats take half a minute to tell. */
export class Probe {
  private running = false;
  private askedAtMs: number | undefined;

  constructor(
    private readonly ping: () => Promise<unknown>,
    private readonly clock: Clock,
    private readonly signal: AbortSignal,
  ) {}

  get unanswered(): boolean {
    return this.askedAtMs !== undefined && this.clock.nowMs() - this.askedAtMs >= PATIENCE_MS;
  }

  /** Pings until the store answers. */
  start(): void {
    if (!this.running) this.run().catch(ignore);
  }

  private async run(): Promise<void> {
    this.running = true;
    this.askedAtMs = this.clock.nowMs();
    while (this.askedAtMs !== undefined) {
      if (!(await this.ping().then(() => false, isConnectionFailure))) this.askedAtMs = undefined;
      await sleep(this.clock, REST_MS, this.signal);
    }
    this.running = false;
  }
}
