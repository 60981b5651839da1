import type { MessageInitShape } from "@bufbuild/protobuf";
import { sleep } from "../../core/async.js";
import { CairnError, hasCode, messageOf, quote } from "../../core/errors.js";
import { KiB } from "../../core/limits.js";
import type { Runtime } from "../../core/runtime.js";
import { DiskRefusal } from "../../disk/causes.js";
import type { ScrubResponseSchema } from "../../proto/gen/cairn/v1/filestore_pb.js";
import type { EntryIndex } from "../index/entry-index.js";
import type { Held } from "../index/rows.js";
import type { LocalStore } from "./local-store.js";

export interface ScrubSettings {
  /** From the end of one pass to the start of the next. */
  readonly scrubIntervalMs: number;
  /** 0 turns the background scrub off. */
  readonly scrubBytesPerSecond: number;
}

/** Even an empty file costs a look-up. */
const COST_OF_A_FILE_BYTES = 4 * KiB;
const TURN_MS = 5;
const SAVE_EVERY_MS = 10_000;
const LONGEST_NAP_MS = 3_600_000;
const RETRY_MS = 10_000;
const FILES_PER_MESSAGE = 100;
/** In one pass. A wrong permission can make every copy unreadable. */
const MOST_UNREAD_LOGGED = 10;

type Pace = (sizeBytes: number) => Promise<void>;
/** `unread`: an error that says nothing about the bytes, such as a denied permission. */
type ScrubResult = "sound" | "damaged" | { unread: string };

/** Reads the copies that nobody else does, so that damage is found while other copies are still sound. */
export class Scrubber {
  constructor(private readonly parts: { runtime: Runtime; index: EntryIndex; local: LocalStore }) {}

  async *scrubNow(signal: AbortSignal): AsyncGenerator<MessageInitShape<typeof ScrubResponseSchema>> {
    let found = { files: 0n, bytes: 0n, damagedPaths: [] as string[] };
    let firstUnread: string | undefined;
    for await (const { held, result } of this.pass(0, Infinity, signal)) {
      if (typeof result === "object") firstUnread ??= `${quote(held.entry.path)} could not be read: ${result.unread}.`;
      found.files++;
      found.bytes += BigInt(held.entry.size);
      if (result === "damaged") found.damagedPaths.push(held.entry.path);
      if (found.files < FILES_PER_MESSAGE) continue;
      yield found;
      found = { files: 0n, bytes: 0n, damagedPaths: [] };
    }
    yield found;
    if (firstUnread !== undefined) throw new CairnError("unavailable", firstUnread);
  }

  /** Its place is saved, so that a store which restarts often still gets to its newest files. */
  async runInBackground({ scrubIntervalMs, scrubBytesPerSecond }: ScrubSettings, signal: AbortSignal): Promise<void> {
    const { runtime, index } = this.parts;
    const { clock, log } = runtime;
    while (scrubBytesPerSecond > 0) {
      const { scrubbedReport, scrubEndedMs } = index.state;
      const sinceMs = clock.wallMs() - scrubEndedMs;
      const resting = scrubbedReport === 0 && sinceMs >= 0 && sinceMs < scrubIntervalMs;
      try {
        if (resting) await sleep(clock, Math.min(scrubIntervalMs - sinceMs, LONGEST_NAP_MS), signal);
        else await this.backgroundPass(scrubBytesPerSecond, signal);
      } catch (error) {
        signal.throwIfAborted();
        // The disk's own trouble is in the log already.
        if (!(error instanceof DiskRefusal)) log.warn({ cause: messageOf(error) }, "the scrub was interrupted");
        await sleep(clock, Math.min(RETRY_MS, scrubIntervalMs), signal);
      }
    }
  }

  private async backgroundPass(bytesPerSecond: number, signal: AbortSignal): Promise<void> {
    const { runtime, index } = this.parts;
    const { scrubbedReport, scrubEndedMs } = index.state;
    let savedAtMs = runtime.clock.nowMs();
    for await (const { held } of this.pass(scrubbedReport, bytesPerSecond, signal)) {
      if (runtime.clock.nowMs() - savedAtMs < SAVE_EVERY_MS) continue;
      await index.commit("noteScrub", { scrubbedReport: held.report, scrubEndedMs });
      savedAtMs = runtime.clock.nowMs();
    }
    await index.commit("noteScrub", { scrubbedReport: 0, scrubEndedMs: runtime.clock.wallMs() });
  }

  /** Ends with the files that were there when it began, however fast new ones come. */
  private async *pass(
    afterReport: number,
    bytesPerSecond: number,
    signal: AbortSignal,
  ): AsyncGenerator<{ held: Held; result: ScrubResult }> {
    const pace = this.pacer(bytesPerSecond, signal);
    const { runtime, index } = this.parts;
    const { lastReport } = index.state;
    const beganMs = runtime.clock.nowMs();
    let unread = 0;
    for (let after = afterReport; after < lastReport;) {
      const page = index.reader.pageAfterReport(after).filter(({ report }) => report <= lastReport);
      for (const held of page) {
        await pace(COST_OF_A_FILE_BYTES);
        if (held.entry.tombstone) continue;
        const result = await this.check(held, pace, beganMs, signal);
        if (typeof result === "object" && ++unread <= MOST_UNREAD_LOGGED)
          runtime.log.warn({ path: held.entry.path, cause: result.unread }, "could not scrub a copy");
        yield { held, result };
      }
      after = page.at(-1)?.report ?? lastReport;
    }
  }

  /** One copy that cannot be read must not keep the scrub from all of those behind it. */
  private async check(held: Held, pace: Pace, beganMs: number, signal: AbortSignal): Promise<ScrubResult> {
    let content;
    try {
      content = this.parts.local.open(held.entry);
      await content.verify(pace, beganMs);
      return "sound";
    } catch (error) {
      signal.throwIfAborted();
      // It is no matter of this copy, and going on would pass over all of the others.
      if (error instanceof DiskRefusal) throw error;
      if (hasCode(error, "corrupt")) return "damaged";
      if (hasCode(error, "not_found")) {
        this.parts.index.reader.checkFindable(held.report);
        return "sound";
      }
      return { unread: messageOf(error) };
    } finally {
      content?.close();
    }
  }

  /** Keeps to the rate, and gives up the event loop now and then even when there is none. */
  private pacer(bytesPerSecond: number, signal: AbortSignal): Pace {
    const { clock } = this.parts.runtime;
    let dueMs = clock.nowMs();
    let restedAtMs = dueMs;
    return async (sizeBytes) => {
      const nowMs = clock.nowMs();
      dueMs = Math.max(dueMs, nowMs - TURN_MS) + (1000 * sizeBytes) / bytesPerSecond;
      if (dueMs - nowMs < TURN_MS && nowMs - restedAtMs < TURN_MS) return;
      await sleep(clock, dueMs - nowMs, signal);
      restedAtMs = clock.nowMs();
    };
  }
}
