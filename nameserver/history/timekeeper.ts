import { ignore } from "../../core/async.js";
import { CLOCK_KEY } from "../../core/hidden.js";
import type { BackgroundTask, Rest } from "../view/background.js";
import { emptyDraft, writeHidden } from "../writes/hidden.js";
import type { HistoryParts } from "./parts.js";
import { type Now, RunningClock } from "./running-clock.js";

const TICK_MS = 1000;
const ROUNDS_PER_SAVE = 10;

/** Keeps the running clock going, from when some folder has a setting that counts time. */
export class Timekeeper implements BackgroundTask {
  readonly name = "running clock";
  private running: RunningClock | undefined;
  private saveAtMs = 0;

  constructor(private readonly parts: HistoryParts) {}

  /** Undefined until the first step. */
  get clock(): RunningClock | undefined {
    return this.running;
  }

  get now(): Now {
    const { clock } = this.parts.view.runtime;
    return { nowMs: clock.nowMs(), wallMs: clock.wallMs() };
  }

  isDue(): boolean {
    const { view } = this.parts;
    return view.complete && view.folders.own.size > 0;
  }

  step(): Promise<Rest> {
    const { view, repair } = this.parts;
    const { now } = this;
    const clock = (this.running ??= this.load(now));
    clock.mark(view.versions.last, now.nowMs);
    const countsTime = [...view.folders.own.values()].some(({ keep, expire }) => keep || expire);
    if (countsTime && view.writable && now.nowMs >= this.saveAtMs) {
      this.saveAtMs = now.nowMs + ROUNDS_PER_SAVE * view.settings.gcIntervalMs;
      // Time that is not saved is only not counted.
      writeHidden(view, repair, () => [emptyDraft(view, CLOCK_KEY, clock.save(this.now.nowMs))]).catch(ignore);
    }
    return Promise.resolve({ ms: Math.min(TICK_MS, view.settings.gcIntervalMs) });
  }

  private load(now: Now): RunningClock {
    const { namespace, settings } = this.parts.view;
    // Whichever revision is in sight, it claims no more time than has passed.
    const saved = namespace.winner(CLOCK_KEY)?.entry.attributes;
    if (saved) this.saveAtMs = now.nowMs + settings.gcIntervalMs;
    return RunningClock.load(saved ?? {}, now);
  }
}
