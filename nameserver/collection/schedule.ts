import { sleep } from "../../core/async.js";
import { messageOf } from "../../core/errors.js";
import type { Repair } from "../repair/repair.js";
import type { BackgroundTask, Rest } from "../view/background.js";
import type { LeaderView } from "../view/leader-view.js";
import { type Copies, findBlocker, type RoundResult, runRound } from "./round.js";
import { describeSpared } from "./sparing.js";

/** How long a round that was asked for waits for passing obstacles, and afterwards for the sweeps. */
const PATIENCE_MS = 5000;
const SWEEP_PATIENCE_MS = 20_000;
/** A write below the target that is still on its way has this long to land. After that its client must retry. */
const WRITES_IN_FLIGHT_MS = 200;
/** The writes that queued for a round that failed are all told so, and do not each wait for one of their own. */
const SHARED_REFUSAL_MS = 100;

/** Decides when rounds run and with which target. Timers only choose the moment: every round is safe on its own. */
export class CollectionSchedule implements BackgroundTask {
  readonly name = "collection";
  readonly startDelayMs: number;
  /** Oldest first. */
  private setAside: { version: bigint; atMs: number }[] = [];
  private lastFailure: string | undefined;
  private refusal: { blocker: string; untilMs: number } | undefined;
  private rounds = 0;
  private removed = { tombstones: 0n, outdatedCopies: 0n };
  private collectedAtMs: number;

  constructor(
    private readonly view: LeaderView,
    private readonly repair: Repair,
  ) {
    this.startDelayMs = view.settings.gcIntervalMs;
    this.collectedAtMs = view.runtime.clock.nowMs();
  }

  get progress(): { rounds: bigint; ageMs: bigint; due: boolean; tombstones: bigint; outdatedCopies: bigint } {
    const ageMs = Math.round(this.view.runtime.clock.nowMs() - this.collectedAtMs);
    return { rounds: BigInt(this.rounds), ageMs: BigInt(ageMs), due: this.roundIsWanted, ...this.removed };
  }

  private get roundIsWanted(): boolean {
    const { versions, znodes, settings, folders } = this.view;
    // History needs its last writes sealed too, and those in doubt decided, however idle the cluster is.
    return versions.last - znodes.minver > (folders.keepsAny ? 0 : settings.gcVersions);
  }

  /** What keeps collection from running, or what stopped its latest round, in words. */
  get blocker(): string | undefined {
    return findBlocker(this.view) ?? this.lastFailure;
  }

  /** It goes by the clock, and not by changes to the view. */
  isDue(): boolean {
    return true;
  }

  async step(): Promise<Rest> {
    await this.view.mutexes.removal.run(() => this.collectIfDue());
    return { ms: this.view.settings.gcIntervalMs };
  }

  /** Resolves to what the round did, or to why it could not. */
  async collectNow(): Promise<RoundResult | string> {
    const { view } = this;
    const { changes, signal } = view;
    const result = await view.mutexes.removal.run(() => this.collectFresh("all"));
    if (typeof result === "string") return result;
    const swept = (): boolean => view.members.registered.every((member) => member.sweptBelow >= result.minver);
    await changes.until(swept, { signal, timeoutMs: SWEEP_PATIENCE_MS });
    return result;
  }

  /** Moves /minver past a version of a path, unless it is there already. Resolves to why it could not, if it could not. */
  passVersion(version: bigint, path: string): Promise<string | undefined> {
    return this.view.mutexes.removal.run(async () => {
      const { znodes, runtime } = this.view;
      if (znodes.minverOf(path) > version) return undefined;
      if (this.refusal && runtime.clock.nowMs() < this.refusal.untilMs) return this.refusal.blocker;
      const result = await this.collectFresh("quorum");
      if (typeof result !== "string") return znodes.minverOf(path) > version ? undefined : describeSpared(path);
      this.refusal = { blocker: result, untilMs: runtime.clock.nowMs() + SHARED_REFUSAL_MS };
      return result;
    });
  }

  /** A round now, after which every write that was granted before has settled or never will. Resolves like `passVersion`. */
  async passAll(): Promise<string | undefined> {
    const result = await this.view.mutexes.removal.run(() => this.collectFresh("quorum"));
    return typeof result === "string" ? result : undefined;
  }

  private async collectFresh(copies: Copies): Promise<RoundResult | string> {
    const { view } = this;
    const { changes, runtime, signal } = view;
    await changes.until(() => findBlocker(view) === undefined, { signal, timeoutMs: PATIENCE_MS });
    const blocker = findBlocker(view);
    if (blocker !== undefined) return blocker;
    const target = await view.versions.take();
    await sleep(runtime.clock, Math.min(WRITES_IN_FLIGHT_MS, view.settings.gcAgeMs), signal);
    return this.collect(target, copies);
  }

  private async collectIfDue(): Promise<void> {
    const { versions, settings, runtime } = this.view;
    if (!this.roundIsWanted || !this.view.gates.inCommand) return;
    if (this.setAside.at(-1)?.version !== versions.last)
      this.setAside.push({ version: await versions.take(), atMs: runtime.clock.nowMs() });
    const due = this.setAside.findLast(({ atMs }) => runtime.clock.nowMs() - atMs >= settings.gcAgeMs);
    if (!due) return;
    this.setAside = this.setAside.slice(this.setAside.indexOf(due));
    if (findBlocker(this.view) === undefined) await this.collect(due.version, "all");
  }

  private async collect(target: bigint, copies: Copies): Promise<RoundResult | string> {
    const { log } = this.view.runtime;
    this.setAside = this.setAside.filter(({ version }) => version > target);
    try {
      const result = await runRound(this.view, this.repair, target, copies);
      this.lastFailure = undefined;
      this.rounds++;
      this.removed = { tombstones: BigInt(result.tombstones), outdatedCopies: BigInt(result.outdatedCopies) };
      this.collectedAtMs = this.view.runtime.clock.nowMs();
      log.debug({ ...result, minver: String(target) }, "collected");
      return result;
    } catch (error) {
      this.view.signal.throwIfAborted();
      const cause = messageOf(error).replace(/\.$/, "");
      if (cause !== this.lastFailure) log.info({ cause }, "abandoned a round of collection");
      return (this.lastFailure = cause);
    }
  }
}
