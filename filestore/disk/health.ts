import { Notifier, sleep } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import type { Runtime } from "../../core/runtime.js";
import { type Cause, causeOf, DiskRefusal, lacksDescriptors } from "../../disk/causes.js";
import type { DiskTrouble } from "../../proto/convert.js";
import type { BlobFiles } from "../blobs/files.js";
import type { EntryIndex } from "../index/entry-index.js";
import { wasRolledBack } from "../index/failures.js";
import type { CommitBatch } from "../index/writer.js";
import type { StoreDisk } from "./store-disk.js";

const LONGEST_PAUSE_MS = 1000;
/** Well over the two beats after which the leader does without a store whose index takes nothing. */
const LONGEST_HOLD_BEATS = 8;
const REPEAT_LOG_MS = 60_000;

/** Knows whether the disk takes writes, and why not. The store reaches its disk through `commit` and `files`. */
export class DiskHealth {
  /** Notified when `trouble` is replaced. */
  readonly changes: Notifier;
  private current: DiskTrouble | undefined;
  private failures = 0;
  private hold = { ms: 0, untilMs: -Infinity };
  private indexWorkedAtMs = -Infinity;
  private readonly loggedAtMs = new Map<string, number>();
  private owesGoodNews = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly disk: StoreDisk,
    private readonly address: string,
    private readonly heartbeatMs: number,
  ) {
    this.changes = new Notifier(runtime.clock);
  }

  get trouble(): DiskTrouble | undefined {
    return this.current;
  }

  readonly commit: CommitBatch = async (batch) => {
    const committed = await this.disk.commit(batch).catch(async (error: unknown) => {
      if (!wasRolledBack(error)) throw error;
      throw this.note(await this.disk.findCause(error), { unwritable: true });
    });
    // New content must stop now, or it would take the room that the ballast has left for deletes.
    if (committed.shortage && !this.current) this.note(await this.disk.findCause(committed.shortage));
    return committed;
  };

  readonly files: BlobFiles = {
    create: async (id) => {
      const file = await this.disk.files.create(id).catch(this.refuse);
      return {
        append: (bytes) => file.append(bytes).catch(this.refuse),
        flush: () => file.flush().catch(this.refuse),
        close: () => file.close(),
      };
    },
    // Any other error is about that one blob.
    open: (id) =>
      this.disk.files.open(id).catch((error: unknown) => {
        if (lacksDescriptors(error)) this.refuse(error);
        throw error;
      }),
    remove: (ids) => this.disk.files.remove(ids),
  };

  /** Looks out for trouble while there is none, and for its end while there is. */
  async watch(index: EntryIndex, signal: AbortSignal): Promise<never> {
    const { clock } = this.runtime;
    const pauseMs = Math.min(this.heartbeatMs, LONGEST_PAUSE_MS);
    for (;;) {
      if (await this.changes.until(() => this.current !== undefined, { signal, timeoutMs: pauseMs }))
        await sleep(clock, Math.max(this.shortestHoldMs, this.hold.untilMs - clock.nowMs()), signal);
      try {
        await (this.current ? this.tryAgain(index) : this.disk.glance());
      } catch (error) {
        if (!(error instanceof CairnError)) this.note(causeOf(error));
        await sleep(clock, pauseMs, signal);
      }
    }
  }

  private get shortestHoldMs(): number {
    return Math.min(this.heartbeatMs / 8, LONGEST_PAUSE_MS);
  }

  private async tryAgain(index: EntryIndex): Promise<void> {
    const { failures, current } = this;
    if (current?.unwritable) {
      if (this.runtime.clock.nowMs() < this.hold.untilMs) return;
      await index.commit("probe", undefined);
      this.indexWorkedAtMs = this.runtime.clock.nowMs();
      this.set({ ...current, unwritable: false });
    }
    await this.disk.glance();
    await this.disk.probe();
    if (this.failures !== failures) return;
    this.set(undefined);
    if (this.owesGoodNews) this.runtime.log.info({}, "the store takes writes again");
    this.owesGoodNews = false;
  }

  private readonly refuse = (error: unknown): never => {
    throw error instanceof CairnError ? error : this.note(causeOf(error));
  };

  private note({ text, full }: Cause, { unwritable = false } = {}): DiskRefusal {
    const { current } = this;
    this.failures++;
    if (unwritable && !current?.unwritable) this.beginHold();
    if (unwritable || !current?.unwritable) this.set({ problem: text, full, unwritable });
    this.log(text);
    return new DiskRefusal(
      full ? "no_space" : "unavailable",
      `The store at ${this.address} cannot use its disk: ${text}.`,
    );
  }

  /**
   * A probe is a small commit, and may pass where a sweep never will. So each relapse keeps the store out for twice as
   * long, until the leader has the time to collect without it.
   */
  private beginHold(): void {
    const nowMs = this.runtime.clock.nowMs();
    const longestMs = LONGEST_HOLD_BEATS * this.heartbeatMs;
    const ms = nowMs - this.indexWorkedAtMs < longestMs ? Math.min(2 * this.hold.ms, longestMs) : this.shortestHoldMs;
    this.hold = { ms, untilMs: nowMs + ms };
  }

  private set(trouble: DiskTrouble | undefined): void {
    if (trouble?.problem === this.current?.problem && trouble?.unwritable === this.current?.unwritable) return;
    this.current = trouble;
    this.changes.notify();
  }

  private log(cause: string): void {
    const nowMs = this.runtime.clock.nowMs();
    for (const [text, atMs] of this.loggedAtMs) if (nowMs - atMs >= REPEAT_LOG_MS) this.loggedAtMs.delete(text);
    // An unusual cause names its file, so there is no end to how many there may be.
    if (this.loggedAtMs.has(cause) || this.loggedAtMs.size >= 3) return;
    this.loggedAtMs.set(cause, nowMs);
    this.owesGoodNews = true;
    this.runtime.log.error({ cause }, "the store takes no new files");
  }
}
