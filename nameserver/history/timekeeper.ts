import { ignore } from "../../core/async.js";
import { maxVersion } from "../../core/entry.js";
import { CLOCK_KEY, DOCUMENTS } from "../../core/hidden.js";
import { findBlocker } from "../collection/round.js";
import type { BackgroundTask, Rest } from "../view/background.js";
import { emptyDraft, writeHidden } from "../writes/hidden.js";
import type { HistoryParts } from "./parts.js";
import { type Clocks, type Now, RunningClock } from "./running-clock.js";

const TICK_MS = 1000;
const ROUNDS_PER_SAVE = 10;

/** Keeps the running clock going, from when there is any hidden entry. */
export class Timekeeper implements BackgroundTask {
  readonly name = "running clock";
  private running: RunningClock | undefined;
  private saveAtMs = 0;
  private roundAtMs = 0;

  constructor(private readonly parts: HistoryParts) {}

  /** Undefined until the first step. */
  get clocks(): Clocks | undefined {
    return this.running && { running: this.running, now: this.now };
  }

  private get now(): Now {
    const { clock } = this.parts.view.runtime;
    return { nowMs: clock.nowMs(), wallMs: clock.wallMs() };
  }

  isDue(): boolean {
    const { view } = this.parts;
    return view.complete && view.namespace.hiddenCount > 0;
  }

  step(): Promise<Rest> {
    const { view } = this.parts;
    const { nowMs } = this.now;
    const clock = (this.running ??= this.load(nowMs));
    clock.mark(this.lastDecided(), nowMs);
    if (view.writable && this.isNeeded()) {
      this.passEarlierTerms(nowMs);
      this.saveIfDue(clock, nowMs);
    }
    return Promise.resolve({ ms: Math.min(TICK_MS, view.settings.gcIntervalMs) });
  }

  private isNeeded(): boolean {
    const { folders, namespace } = this.parts.view;
    const hasDocuments = namespace.nextPath(DOCUMENTS, true)?.startsWith(DOCUMENTS) ?? false;
    return hasDocuments || [...folders.own.values()].some(({ keep, expire, eras }) => keep || expire || eras);
  }

  private load(nowMs: number): RunningClock {
    const { namespace, settings } = this.parts.view;
    this.saveAtMs = nowMs + settings.gcIntervalMs;
    // Whichever revision is in sight, it claims no more time than has passed.
    return new RunningClock(namespace.winner(CLOCK_KEY)?.entry.attributes ?? {}, nowMs);
  }

  /** Rule 18 (age): a write in doubt may yet replace a kept file, whose time in history would only begin then. */
  private lastDecided(): bigint {
    const { znodes, grants, versions, folders } = this.parts.view;
    const lowest = znodes.inheritsDoubt ? 1n : grants.lowestUnsettled((path) => folders.isKept(path));
    return lowest === undefined ? versions.last : maxVersion(lowest, znodes.minver) - 1n;
  }

  /** A term's first scheduled round is minutes away, and a leader that is often restarted might never come to it. */
  private passEarlierTerms(nowMs: number): void {
    const { view, collection } = this.parts;
    if (!view.znodes.inheritsDoubt || nowMs < this.roundAtMs || findBlocker(view) !== undefined) return;
    this.roundAtMs = Infinity;
    const allowAnother = (): void => void (this.roundAtMs = this.now.nowMs + view.settings.gcIntervalMs);
    collection.passAll().then(allowAnother, allowAnother);
  }

  /** Time that is not saved is only not counted. */
  private saveIfDue(clock: RunningClock, nowMs: number): void {
    const { view, repair } = this.parts;
    if (nowMs < this.saveAtMs) return;
    this.saveAtMs = nowMs + ROUNDS_PER_SAVE * view.settings.gcIntervalMs;
    writeHidden(view, repair, () => [emptyDraft(view, CLOCK_KEY, clock.save(this.now.nowMs))]).catch(ignore);
  }
}
