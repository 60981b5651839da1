import type { Database } from "better-sqlite3";
import { type Deferred, deferred } from "../../core/async.js";
import { CairnError, messageOf } from "../../core/errors.js";
import type { Clock } from "../../core/runtime.js";
import { DiskRefusal } from "../../disk/causes.js";
import type { Argument, CommandName, Result } from "./commands.js";
import { IndexReader } from "./reader.js";
import { loadState, type StoreState } from "./state.js";
import type { EntryChange } from "./tables.js";
import type { Command, CommitBatch, Committed } from "./writer.js";

const MAX_BATCH_COMMANDS = 512;

export interface Outcome<T> {
  readonly result: T;
  /** Resolves once the leader has the command's changes, or cannot be told: true if it acknowledged them. */
  readonly reported: Promise<boolean>;
}

/** Who hears of what becomes of the commands. */
export interface IndexListener {
  /** Every flush, in the same turn of the event loop in which `state` begins to show it. */
  onFlushed(outcomes: Committed["outcomes"]): void;
  /** Rule 6 (acknowledge): each command's changes, in order and only once they are flushed. See `Outcome.reported`. */
  report(changes: readonly EntryChange[]): Promise<boolean>;
  /** A blob's file has lost its last reference. */
  onGarbage(): void;
  /** Called once if the index can no longer be trusted. The store must then stop. */
  onFailure(error: unknown): void;
}

const NOTHING_TO_REPORT = Promise.resolve(false);

/** A store's index. Commands take effect in the order they were given, and those that wait together share a flush. */
export class EntryIndex {
  readonly reader: IndexReader;
  private latest: StoreState;
  private readonly queue: { command: Command; done: Deferred<Outcome<unknown>> }[] = [];
  private committing = false;
  private flushingSinceMs: number | undefined;
  private stopped: CairnError | undefined;

  constructor(
    private readonly clock: Clock,
    database: Database,
    private readonly commitBatch: CommitBatch,
    private readonly listener: IndexListener,
  ) {
    this.latest = loadState(database);
    this.reader = new IndexReader(database, (error) => {
      throw this.fail(error);
    });
  }

  get state(): Readonly<StoreState> {
    return this.latest;
  }

  /** How long the present flush has been going on. */
  get stalledMs(): number {
    return this.flushingSinceMs === undefined ? 0 : this.clock.nowMs() - this.flushingSinceMs;
  }

  commit<Name extends CommandName>(name: Name, argument: Argument<Name>): Promise<Outcome<Result<Name>>> {
    if (this.stopped) return Promise.reject(this.stopped);
    const done = deferred<Outcome<unknown>>();
    this.queue.push({ command: [name, argument], done });
    if (!this.committing) this.clock.after(0, () => void this.drain());
    this.committing = true;
    return done.promise as Promise<Outcome<Result<Name>>>;
  }

  stop(): void {
    this.stopped ??= new CairnError("unavailable", "The store is stopping.");
  }

  private async drain(): Promise<void> {
    while (this.queue.length > 0) {
      const batch = this.queue.splice(0, MAX_BATCH_COMMANDS);
      try {
        if (this.stopped) throw this.stopped;
        this.flushingSinceMs = this.clock.nowMs();
        const { outcomes, state, madeGarbage } = await this.commitBatch(batch.map(({ command }) => command));
        this.latest = state;
        this.listener.onFlushed(outcomes);
        for (const [position, { result, changes }] of outcomes.entries())
          batch[position]?.done.resolve({
            result,
            reported: changes.length > 0 ? this.listener.report(changes) : NOTHING_TO_REPORT,
          });
        if (madeGarbage) this.listener.onGarbage();
      } catch (thrown) {
        // After any other error, what reached the disk is unknown.
        const error = thrown instanceof DiskRefusal ? thrown : this.fail(thrown);
        for (const { done } of batch) done.reject(error);
      }
    }
    this.committing = false;
    this.flushingSinceMs = undefined;
  }

  /** Takes no more commands, and has the store stopped. */
  fail(error: unknown): CairnError {
    if (this.stopped) return this.stopped;
    this.stopped = new CairnError(
      "unavailable",
      `The store's index has failed: ${messageOf(error).replace(/\.$/, "")}.`,
      {
        cause: error,
      },
    );
    this.listener.onFailure(error);
    return this.stopped;
  }
}
