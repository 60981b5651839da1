import { mapConcurrently } from "../../core/async.js";
import { inBatches } from "../view/batches.js";
import { deleteHidden } from "../writes/hidden.js";
import { keepFiles } from "../writes/keeping.js";
import { expiredFileAt, expiredHistoryOf, lacksDeleteMark } from "./expiry.js";
import { pathsWithHistory } from "./purge.js";
import type { Clocks } from "./running-clock.js";
import { markRoster } from "./set-folder.js";
import { Walk } from "./walk.js";

const DELETES_AT_ONCE = 32;

/** Walks the folders that have settings, again and again: it keeps the files that are not kept yet, and removes what is old. */
export class Upkeep extends Walk {
  readonly name = "history";

  protected hasWork(): boolean {
    return this.parts.view.folders.own.size > 0;
  }

  protected async walk(): Promise<void> {
    const { view, repair } = this.parts;
    // A roster that was rebuilt has lost the mark.
    await this.mayFail(() => markRoster(view));
    for await (const paths of this.batches(this.livePaths())) {
      await this.mayFail(() => keepFiles(view, repair, paths));
      await this.removing((clocks) => this.expireFiles(paths, clocks));
    }
    for await (const paths of this.batches(pathsWithHistory(view, "/")))
      await this.removing((clocks) => this.expireHistory(paths, clocks));
  }

  private *livePaths(): Generator<string> {
    const { folders, namespace } = this.parts.view;
    let walked: string | undefined;
    for (const [folder, { keep, expire, eras }] of folders.own) {
      if (!(keep || expire || eras) || (walked && folder.startsWith(walked))) continue;
      yield* namespace.pathsFrom((walked = folder));
    }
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
      await deleteHidden(view, repair, () => keys);
    for (const path of paths.filter((path) => lacksDeleteMark(view, path)))
      await this.deleteIf(path, { absent: true, revision: 0n });
  }
}
