import { isDeepStrictEqual } from "node:util";
import type { MessageInitShape } from "@bufbuild/protobuf";
import { Notifier, onAbort, scope } from "../../core/async.js";
import { encodedSizeBound } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { pagesOf } from "../../core/pages.js";
import type { Clock } from "../../core/runtime.js";
import type { SeenState } from "../../core/term.js";
import type { FeedMarkSchema, FollowResponseSchema } from "../../proto/gen/cairn/v1/filestore_pb.js";
import type { EntryIndex } from "../index/entry-index.js";
import { collectedTo, minverOf } from "../index/state.js";
import type { EntryChange } from "../index/tables.js";
import { inventoryPages, MAX_QUEUED_CHANGES, toReport } from "./reports.js";

/** Changes wait this long for company, so that a standby costs a busy store few messages. */
const GATHER_MS = 50;

export type FeedMessage = MessageInitShape<typeof FollowResponseSchema>;

/**
 * Keeps one standby's mirror of this store. The mirror has every row that counts, and no row that the store lacks.
 * Only the store can say which rows count, because a watermark raises versions without a report.
 */
export class Feed {
  private readonly lifetime: AbortController;
  private readonly news: Notifier;
  private queue: EntryChange[] = [];
  private inventorySent = false;
  private pendingMark: { mark: MessageInitShape<typeof FeedMarkSchema>; changes: EntryChange[] } | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly index: EntryIndex,
    ...signals: AbortSignal[]
  ) {
    this.lifetime = scope(...signals);
    this.news = new Notifier(clock);
    onAbort(this.signal, () => (this.queue = []));
  }

  get signal(): AbortSignal {
    return this.lifetime.signal;
  }

  end(reason: unknown): void {
    this.lifetime.abort(reason);
  }

  /** Nothing ever waits for a standby. One that falls too far behind starts over. */
  push(changes: readonly EntryChange[]): void {
    for (const change of changes) this.queue.push(change);
    if (this.queue.length > MAX_QUEUED_CHANGES)
      this.end(new CairnError("unavailable", "The feed fell too far behind."));
    this.news.notify();
  }

  /**
   * Tells the standby, which now leads, that from here on its mirror is what an inventory for this registration
   * would give. Resolves to what the store had seen at that moment, or to undefined if the feed cannot promise that.
   */
  async mark(session: string): Promise<SeenState | undefined> {
    if (!this.inventorySent) return undefined;
    // Rule 10 (return): rows may have expired since they were sent.
    const { result: expired } = await this.index.commit("reportExpired", undefined);
    const { state } = this.index;
    if (this.signal.aborted || expired?.minver !== minverOf(state)) return undefined;
    const changes = [...(this.pendingMark?.changes ?? []), ...this.queue.splice(0)];
    this.pendingMark = { mark: { session, files: BigInt(state.files - expired.files) }, changes };
    this.news.notify();
    return state.seen;
  }

  async *messages(): AsyncGenerator<FeedMessage> {
    const { clock, index, news, signal } = this;
    const minver = (): bigint => minverOf(index.state);
    for await (const reports of inventoryPages(index, minver, clock, signal)) yield { reports, minver: minver() };
    this.inventorySent = true;
    for (;;) {
      const { changes, mark } = this.pendingMark ?? { changes: this.queue.splice(0) };
      this.pendingMark = undefined;
      const told = this.progress;
      const { collectedTo, ...always } = told;
      const pages = [...pagesOf(changes, ({ entry }) => encodedSizeBound(entry))];
      const last = pages.pop() ?? [];
      for (const page of pages) yield { reports: page.map(toReport), ...always };
      yield { reports: last.map(toReport), ...always, ...(mark ? { mark } : { collectedTo }) };

      const marked = (): boolean => this.pendingMark !== undefined;
      const moved = (): boolean => !isDeepStrictEqual(this.progress, told);
      if (!mark) await news.until(() => this.queue.length > 0 || marked() || moved(), { signal });
      await news.until(marked, { signal, timeoutMs: GATHER_MS });
    }
  }

  private get progress(): Pick<FeedMessage, "minver" | "collectedTo" | "quorum" | "zonesSince"> {
    const { state } = this.index;
    const { quorum, zonesSince = 0 } = state.seen ?? {};
    return { minver: minverOf(state), collectedTo: collectedTo(state), quorum, zonesSince: BigInt(zonesSince) };
  }
}
