import { mapConcurrently } from "../../core/async.js";
import type { Precondition } from "../../core/entry.js";
import { hasCode, messageOf } from "../../core/errors.js";
import type { BackgroundTask, Rest } from "../view/background.js";
import { inBatches } from "../view/batches.js";
import { writeTombstone } from "../writes/deletion.js";
import { tombstoneDraft, writeHidden } from "../writes/hidden.js";
import { keepFiles } from "../writes/keeping.js";
import { lineageAfter } from "../writes/lineage.js";
import { type Clocks, expiredFileAt, expiredHistoryOf, lacksDeleteMark } from "./expiry.js";
import type { HistoryParts } from "./parts.js";
import { pathsWithHistory } from "./purge.js";
import { markRoster } from "./set-folder.js";
import type { Timekeeper } from "./timekeeper.js";

const REST_MS = 1000;
/** So the walks take a few hundredths of the leader's time. */
const REST_MS_PER_PATH = 0.25;
const DELETES_AT_ONCE = 32;

/** Walks the folders that have settings, again and again: it keeps the files that are not kept yet, and removes what is old. */
export class Upkeep implements BackgroundTask {
  readonly name = "history";
  private walked = 0;

  constructor(
    private readonly parts: HistoryParts,
    private readonly timekeeper: Timekeeper,
  ) {}

  isDue(): boolean {
    const { folders, gates, writable } = this.parts.view;
    return folders.own.size > 0 && folders.certain && gates.inCommand && writable;
  }

  async step(): Promise<Rest> {
    const { view, repair } = this.parts;
    this.walked = 0;
    // A roster that was rebuilt has lost the mark.
    await this.mayFail(() => markRoster(view));
    for await (const paths of this.batches(this.livePaths())) {
      await this.mayFail(() => keepFiles(view, repair, paths));
      await this.removing((clocks) => this.expireFiles(paths, clocks));
    }
    for await (const paths of this.batches(pathsWithHistory(view, "/")))
      await this.removing((clocks) => this.expireHistory(paths, clocks));
    return { ms: Math.max(Math.min(REST_MS, view.settings.gcIntervalMs), this.walked * REST_MS_PER_PATH) };
  }

  private *livePaths(): Generator<string> {
    const { folders, namespace } = this.parts.view;
    let walked: string | undefined;
    for (const [folder, { keep, expire }] of folders.own) {
      if (!(keep || expire) || (walked && folder.startsWith(walked))) continue;
      yield* namespace.pathsFrom((walked = folder));
    }
  }

  private async *batches(paths: Iterable<string>): AsyncGenerator<string[]> {
    const { runtime, signal } = this.parts.view;
    for await (const batch of inBatches(paths, runtime.clock, signal)) {
      this.walked += batch.length;
      yield batch;
    }
  }

  /** The settings stay as they are until the work has ended. */
  private removing(work: (clocks: Clocks) => Promise<void>): Promise<void> {
    const { timekeeper } = this;
    return this.parts.view.mutexes.history.run(async () => {
      const { clock: running, now } = timekeeper;
      if (running && this.isDue()) await this.mayFail(() => work({ running, now }));
    });
  }

  private async expireFiles(paths: readonly string[], clocks: Clocks): Promise<void> {
    const files = paths.flatMap((path) => expiredFileAt(this.parts.view, path, clocks) ?? []);
    await mapConcurrently(files, DELETES_AT_ONCE, ({ path, revision }) =>
      this.mayFail(async () => {
        await keepFiles(this.parts.view, this.parts.repair, [path]);
        await this.deleteIf(path, { absent: false, revision });
      }),
    );
  }

  private async expireHistory(paths: readonly string[], clocks: Clocks): Promise<void> {
    const { view, repair } = this.parts;
    function* expired(): Generator<string> {
      for (const path of paths) yield* expiredHistoryOf(view, path, clocks);
    }
    for await (const keys of inBatches(expired(), view.runtime.clock, view.signal))
      await writeHidden(view, repair, () => keys.map((key) => tombstoneDraft(view, key)));
    for (const path of paths.filter((path) => lacksDeleteMark(view, path)))
      await this.deleteIf(path, { absent: true, revision: 0n });
  }

  private async deleteIf(path: string, precondition: Precondition): Promise<void> {
    const { view, repair, granting } = this.parts;
    try {
      const id = await granting.grantIf({ path, precondition, edits: false, signal: view.signal }, (revision, base) => {
        view.grants.add(path, revision, 0);
        return { path, revision, lineage: lineageAfter(base, revision) };
      });
      await writeTombstone(view, repair, id);
    } catch (error) {
      if (!hasCode(error, "condition_failed")) throw error;
    }
  }

  /** The next walk tries again. */
  private async mayFail(work: () => Promise<void>): Promise<void> {
    const { runtime, signal } = this.parts.view;
    try {
      await work();
    } catch (error) {
      signal.throwIfAborted();
      runtime.log.debug({ task: this.name, cause: messageOf(error) }, "gave up an attempt");
    }
  }
}
