import type { Database } from "better-sqlite3";
import { tryCheckpoint } from "./connection.js";
import { wasRolledBack } from "./failures.js";

const DELAY_MS = 500;
/** While commits keep coming, they may use the free pages or free those that would be moved. It waits this long at most. */
const LONGEST_DELAY_MS = 5000;
/** Fewer free pages than this are left for the next files to use. */
const SLACK_PAGES = 64;
/** A step must fit in the room that the ballast leaves, and holds up the commits behind it. */
const STEP_PAGES = 256;
const SMALL_STEP_PAGES = 8;
const READER_PATIENCE_MS = 50;

interface Room {
  /** Runs a transaction, and makes room for it if need be. */
  readonly evenIfFull: (write: () => unknown) => unknown;
  /** Without the ballast, the space that the log has taken is all that the index can count on. */
  readonly maySpareLog: () => boolean;
}

/** Gives the index's free pages back to the file system, whatever freed them, in steps between the commits. */
export class Shrinker {
  private timer: NodeJS.Timeout | undefined;
  private wokenAtMs = -Infinity;
  private stepPages = STEP_PAGES;
  /** Pages have been cut off, which shortens the file only at a checkpoint. */
  private unfinished = false;
  private readonly freePages;

  constructor(
    private readonly database: Database,
    private readonly room: Room,
  ) {
    this.freePages = database.prepare<[], number>("PRAGMA freelist_count").pluck();
  }

  noteCommit(): void {
    const nowMs = performance.now();
    if (!this.timer) this.wokenAtMs = nowMs;
    else if (nowMs - this.wokenAtMs < LONGEST_DELAY_MS && this.room.maySpareLog()) this.timer.refresh();
    this.wake();
  }

  wake(delayMs = DELAY_MS): void {
    this.timer ??= setTimeout(() => this.step(), delayMs);
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  private step(): void {
    this.timer = undefined;
    try {
      if ((this.freePages.get() ?? 0) >= SLACK_PAGES) {
        this.room.evenIfFull(() => this.database.exec(`PRAGMA incremental_vacuum(${this.stepPages})`));
        this.unfinished = true;
        this.stepPages = Math.min(2 * this.stepPages, STEP_PAGES);
        return this.wake(0);
      }
      this.unfinished &&= !this.checkpoint();
      if (this.unfinished) this.wake();
    } catch (error) {
      if (!wasRolledBack(error)) throw error;
      this.stepPages = SMALL_STEP_PAGES;
      this.wake();
    }
  }

  /** Commits wait meanwhile, so it does not wait long for readers. */
  private checkpoint(): boolean {
    const { database } = this;
    const patienceMs = database.pragma("busy_timeout", { simple: true }) as number;
    database.pragma(`busy_timeout = ${READER_PATIENCE_MS}`);
    try {
      return tryCheckpoint(database, this.room.maySpareLog() ? "TRUNCATE" : "RESTART");
    } finally {
      database.pragma(`busy_timeout = ${patienceMs}`);
    }
  }
}
