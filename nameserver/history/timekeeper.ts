import { ignore } from "../../core/async.js";
import { maxVersion } from "../../core/entry.js";
import { CLOCK_KEY } from "../../core/hidden.js";
import type { BackgroundTask, Rest } from "../view/background.js";
import { emptyDraft, writeHidden } from "../writes/hidden.js";
import type { HistoryParts } from "./parts.js";
import { type Now, RunningClock } from "./running-clock.js";

const TICK_MS = 1000;
const ROUNDS_PER_SAVE = 10;
/** The part of the shortest period for which a write in doubt may hold the clock up, before a round settles the doubt. */
const PATIENCE = 0.05;

/** Keeps the running clock going, from when some folder has a setting. */
export class Timekeeper implements BackgroundTask {
  readonly name = "running clock";
  private running: RunningClock | undefined;
  private saveAtMs = 0;
  private doubt: { version: bigint; sinceMs: number } | undefined;
  private isPassing = false;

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
    const { view } = this.parts;
    const { nowMs } = this.now;
    const clock = (this.running ??= this.load(nowMs));
    const inDoubt = this.lowestInDoubt();
    clock.mark(inDoubt === undefined ? view.versions.last : inDoubt - 1n, nowMs);
    const periodsMs = [...view.folders.own.values()].flatMap(({ keep, expire }) => [
      keep || Infinity,
      expire || Infinity,
    ]);
    const shortestMs = periodsMs.reduce((shortest, periodMs) => Math.min(shortest, periodMs), Infinity);
    if (shortestMs < Infinity && view.writable) {
      this.endDoubt(inDoubt, Math.max(TICK_MS, PATIENCE * shortestMs), nowMs);
      this.saveIfDue(clock, nowMs);
    }
    return Promise.resolve({ ms: Math.min(TICK_MS, view.settings.gcIntervalMs) });
  }

  private load(nowMs: number): RunningClock {
    const { namespace, settings } = this.parts.view;
    this.saveAtMs = nowMs + settings.gcIntervalMs;
    // Whichever revision is in sight, it claims no more time than has passed.
    return new RunningClock(namespace.winner(CLOCK_KEY)?.entry.attributes ?? {}, nowMs);
  }

  /** Rule 18 (age): such a write may yet replace a file, whose time in history would only begin then. */
  private lowestInDoubt(): bigint | undefined {
    const { znodes, grants } = this.parts.view;
    const lowest =
      znodes.inheritedMaxver > 0n && znodes.inheritedMaxver >= znodes.minver ? 0n : grants.lowestUnsettled();
    return lowest === undefined ? undefined : maxVersion(lowest, maxVersion(znodes.minver, 1n));
  }

  /** An idle cluster would run no round by itself. */
  private endDoubt(version: bigint | undefined, patienceMs: number, nowMs: number): void {
    if (version !== this.doubt?.version) this.doubt = version === undefined ? undefined : { version, sinceMs: nowMs };
    if (!this.doubt || nowMs - this.doubt.sinceMs < patienceMs || this.isPassing) return;
    this.isPassing = true;
    this.parts.collection
      .passAll()
      .catch(ignore)
      .then(() => ([this.isPassing, this.doubt] = [false, undefined]), ignore);
  }

  /** Time that is not saved is only not counted. */
  private saveIfDue(clock: RunningClock, nowMs: number): void {
    const { view, repair } = this.parts;
    if (nowMs < this.saveAtMs) return;
    this.saveAtMs = nowMs + ROUNDS_PER_SAVE * view.settings.gcIntervalMs;
    writeHidden(view, repair, () => [emptyDraft(view, CLOCK_KEY, clock.save(this.now.nowMs))]).catch(ignore);
  }
}
