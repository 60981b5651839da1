import { mapConcurrently } from "../../core/async.js";
import { documentKey, DOCUMENTS, NOTES, pathBehind } from "../../core/hidden.js";
import { pathsWithHistory } from "../history/purge.js";
import type { Clocks } from "../history/running-clock.js";
import { Walk } from "../history/walk.js";
import { inBatches } from "../view/batches.js";
import { tombstoneDraft, writeHidden } from "../writes/hidden.js";
import { keepFiles } from "../writes/keeping.js";
import { documentTombstones, isEmpty } from "./buckets.js";
import { markRemoved } from "./changes.js";
import { Lifecycle } from "./lifecycle.js";
import { isNoteSpent, spentHistoryOf } from "./spent.js";
import { catchUp } from "./stand-in.js";

const PATHS_AT_ONCE = 32;

/** Walks the buckets: it finishes the deletes of versions, carries out lifecycle rules, and removes what is spent. */
export class VersionUpkeep extends Walk {
  readonly name = "versions";

  protected hasWork(): boolean {
    return this.parts.view.namespace.hiddenCount > 0;
  }

  protected async walk(): Promise<void> {
    const { view, repair } = this.parts;
    const { namespace, folders } = view;
    const configured = new Set<string>();
    for await (const keys of this.batches(namespace.pathsFrom(DOCUMENTS)))
      for (const key of keys) configured.add(pathBehind(key));
    for (const folder of new Set([...folders.versioned, ...configured])) {
      for await (const paths of this.batches(this.pathsIn(folder)))
        await this.removing((clocks) => this.tend(folder, paths, clocks));
      if (this.isGone(folder))
        await this.removing(() =>
          writeHidden(view, repair, () => (this.isGone(folder) ? documentTombstones(view, folder) : [])),
        );
    }
    for await (const keys of this.batches(namespace.pathsFrom(NOTES))) {
      const spent = (): string[] => keys.filter((key) => isNoteSpent(view, key));
      if (spent().length > 0)
        await this.removing(() => writeHidden(view, repair, () => spent().map((key) => tombstoneDraft(view, key))));
    }
  }

  private pathsIn(folder: string): Iterable<string> {
    const { view } = this.parts;
    if (view.folders.erasOf(folder).length > 0) return pathsWithHistory(view, folder);
    const hasRules = view.namespace.winner(documentKey(folder, "lifecycle"))?.entry.tombstone === false;
    return hasRules ? view.namespace.pathsFrom(folder) : [];
  }

  /** It was deleted as a folder. Its rules and its policy must not pass to the next folder of that name. */
  private isGone(folder: string): boolean {
    const { view } = this.parts;
    return (
      view.folders.erasOf(folder).length === 0 && documentTombstones(view, folder).length > 0 && isEmpty(view, folder)
    );
  }

  private async tend(folder: string, paths: readonly string[], clocks: Clocks): Promise<void> {
    const { view, repair } = this.parts;
    const lifecycle = Lifecycle.of(view, folder, clocks);
    const spent: string[][] = [];
    await mapConcurrently(paths, PATHS_AT_ONCE, (path) =>
      this.mayFail(() =>
        view.mutexes.paths.run([path], async () => {
          const list = await catchUp(this.parts, path);
          this.walked += list.writes.length;
          if (view.folders.erasOf(path).length > 0) spent.push(spentHistoryOf(view, path, list, clocks));
          const { live, versions = [] } = lifecycle?.endingOf(list) ?? {};
          for (const version of versions) await markRemoved(this.parts, list, version);
          if (!live) return;
          await keepFiles(view, repair, [path]);
          await this.deleteIf(path, { absent: false, revision: live.revision });
        }),
      ),
    );
    for await (const keys of inBatches(spent.flat(), view.runtime.clock, view.signal))
      await writeHidden(view, repair, () => keys.map((key) => tombstoneDraft(view, key)));
  }
}
