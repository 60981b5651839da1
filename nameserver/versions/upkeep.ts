import { documentKey, DOCUMENTS, NOTES, pathBehind, settingsKey } from "../../core/hidden.js";
import { bucketOf } from "../../core/versioning.js";
import { writeNotes } from "../history/notes.js";
import type { HistoryParts } from "../history/parts.js";
import { pathsWithHistory } from "../history/purge.js";
import type { Clocks } from "../history/running-clock.js";
import type { Timekeeper } from "../history/timekeeper.js";
import { Walk } from "../history/walk.js";
import { inBatches } from "../view/batches.js";
import { deleteHidden } from "../writes/hidden.js";
import { keepFiles } from "../writes/keeping.js";
import { removalOf } from "./changes.js";
import { documentKeysOf, isEmpty } from "./documents.js";
import { Lifecycle } from "./lifecycle.js";
import { isNoteSpent, spentHistoryOf } from "./spent.js";
import { catchUp } from "./stand-in.js";
import type { Versioning } from "./versioning.js";

/** A change of any setting waits for so many. */
const PATHS_AT_ONCE = 64;

/** Walks the buckets: it finishes the deletes of versions, carries out lifecycle rules, and removes what is spent. */
export class VersionUpkeep extends Walk {
  readonly name = "versions";

  constructor(
    parts: HistoryParts,
    timekeeper: Timekeeper,
    private readonly versioning: Versioning,
  ) {
    super(parts, timekeeper);
  }

  protected hasWork(): boolean {
    return this.parts.view.namespace.hiddenCount > 0;
  }

  protected async walk(): Promise<void> {
    const { view } = this.parts;
    const { namespace, folders } = view;
    const configured = new Set<string>();
    for await (const keys of this.batches(namespace.pathsFrom(DOCUMENTS)))
      for (const key of keys) configured.add(pathBehind(key));
    for (const folder of new Set([...folders.versioned, ...configured])) {
      if (folders.hasErasInDoubt(folder)) await this.mayFail(() => this.versioning.endDoubt(folder));
      await this.walkBucket(folder);
      await this.remove(() => (this.isGone(folder) ? documentKeysOf(view, folder) : []));
    }
    for await (const keys of this.batches(namespace.pathsFrom(NOTES)))
      await this.remove(() => keys.filter((key) => isNoteSpent(view, key)));
    for await (const some of this.batches(folders.own.keys()))
      await this.remove(() => some.filter((folder) => this.hasSpentSettings(folder)).map(settingsKey));
  }

  /** The keys are chosen again as the tombstones' revision is taken. */
  private async remove(choose: () => string[]): Promise<void> {
    const { view, repair } = this.parts;
    if (choose().length > 0) await this.removing(() => deleteHidden(view, repair, choose));
  }

  /** It was deleted as a folder. Its rules and its policy must not pass to the next folder of that name. */
  private isGone(folder: string): boolean {
    const { view } = this.parts;
    return view.folders.erasOf(folder).length === 0 && isEmpty(view, folder);
  }

  /** They say only that a deleted bucket's history may go, and it has. */
  private hasSpentSettings(folder: string): boolean {
    const { view } = this.parts;
    const saysOnlySince = Object.keys(view.folders.own.get(folder) ?? {}).join() === "since";
    return (
      saysOnlySince &&
      folder === bucketOf(folder) &&
      isEmpty(view, folder) &&
      Boolean(pathsWithHistory(view, folder).next().done)
    );
  }

  private async walkBucket(folder: string): Promise<void> {
    const { view } = this.parts;
    const isVersioned = view.folders.erasOf(folder).length > 0;
    if (!isVersioned && view.namespace.winner(documentKey(folder, "lifecycle"))?.entry.tombstone !== false) return;
    let lifecycle: Lifecycle | undefined;
    const all = isVersioned ? pathsWithHistory(view, folder) : view.namespace.pathsFrom(folder);
    for await (const paths of this.batches(all))
      while (paths.length > 0) {
        const some = paths.splice(0, PATHS_AT_ONCE);
        await this.removing((clocks) => this.tend(some, (lifecycle = Lifecycle.of(view, folder, lifecycle)), clocks));
      }
  }

  private async tend(paths: readonly string[], lifecycle: Lifecycle | undefined, clocks: Clocks): Promise<void> {
    const { parts } = this;
    const { view, repair } = parts;
    const spent: string[][] = [];
    const tendPath = async (path: string): Promise<void> => {
      const list = await catchUp(parts, path);
      this.walked += list.writes.length;
      if (view.folders.erasOf(path).length > 0) spent.push(spentHistoryOf(view, path, list, clocks));
      const { live, versions = [] } = (await lifecycle?.endingOf(list, clocks)) ?? {};
      if (versions.length > 0)
        await writeNotes(
          parts,
          versions.map((one) => [one.entry, removalOf(view, list, one)]),
        );
      if (!live) return;
      await keepFiles(view, repair, [path]);
      await this.deleteIf(path, { absent: false, revision: live.revision });
    };
    await Promise.all(paths.map((path) => this.mayFail(() => view.mutexes.paths.run([path], () => tendPath(path)))));
    for await (const keys of inBatches(spent.flat(), view.runtime.clock, view.signal))
      await deleteHidden(view, repair, () => keys);
  }
}
