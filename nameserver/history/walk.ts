import type { Precondition } from "../../core/entry.js";
import { hasCode, messageOf } from "../../core/errors.js";
import type { BackgroundTask, Rest } from "../view/background.js";
import { inBatches } from "../view/batches.js";
import { writeTombstone } from "../writes/deletion.js";
import type { HistoryParts } from "./parts.js";
import type { Clocks } from "./running-clock.js";
import type { Timekeeper } from "./timekeeper.js";

const REST_MS = 1000;
/** So the walks take a few hundredths of the leader's time. */
const REST_MS_PER_PATH = 0.25;

/** A task that goes through part of the namespace again and again, and removes what has had its time. */
export abstract class Walk implements BackgroundTask {
  abstract readonly name: string;
  /** What the rest after this walk is measured by. */
  protected walked = 0;

  constructor(
    protected readonly parts: HistoryParts,
    private readonly timekeeper: Timekeeper,
  ) {}

  protected abstract hasWork(): boolean;
  protected abstract walk(): Promise<void>;

  isDue(): boolean {
    const { view } = this.parts;
    return this.hasWork() && view.folders.certain && view.gates.inCommand && view.writable;
  }

  async step(): Promise<Rest> {
    this.walked = 0;
    await this.walk();
    return { ms: Math.max(Math.min(REST_MS, this.parts.view.settings.gcIntervalMs), this.walked * REST_MS_PER_PATH) };
  }

  protected async *batches(paths: Iterable<string>): AsyncGenerator<string[]> {
    const { runtime, signal } = this.parts.view;
    for await (const batch of inBatches(paths, runtime.clock, signal)) {
      this.walked += batch.length;
      yield batch;
    }
  }

  /** The settings stay as they are until the work has ended. */
  protected removing(work: (clocks: Clocks) => Promise<void>): Promise<void> {
    const { timekeeper } = this;
    return this.parts.view.mutexes.history.run(async () => {
      const { clocks } = timekeeper;
      if (clocks && this.isDue()) await this.mayFail(() => work(clocks));
    });
  }

  protected async deleteIf(path: string, precondition: Precondition): Promise<void> {
    const { view, repair, granting } = this.parts;
    // It would wait for the term's first round, which the timekeeper begins, and keep others from the settings meanwhile.
    if (view.znodes.inheritsDoubt) return;
    try {
      await writeTombstone(view, repair, await granting.grantUnchained(path, precondition, view.signal));
    } catch (error) {
      if (!hasCode(error, "condition_failed")) throw error;
    }
  }

  /** The next walk tries again. */
  protected async mayFail(work: () => Promise<void>): Promise<void> {
    const { runtime, signal } = this.parts.view;
    try {
      await work();
    } catch (error) {
      signal.throwIfAborted();
      runtime.log.debug({ task: this.name, cause: messageOf(error) }, "gave up an attempt");
    }
  }
}
