import type { Entry } from "../../core/entry.js";
import { fromHistoryEntry, writeKeptAt } from "../../core/hidden.js";
import { inBatches } from "../view/batches.js";
import type { LeaderView } from "../view/leader-view.js";
import { tombstoneDraft, writeHidden } from "../writes/hidden.js";
import { type HistoryParts, passEarlierWrites } from "./parts.js";

/** The paths that have history and begin with the prefix. */
export function* pathsWithHistory({ namespace }: LeaderView, prefix: string): Generator<string> {
  let path = namespace.nextWithHistory(prefix, true);
  for (; path?.startsWith(prefix); path = namespace.nextWithHistory(path, false)) yield path;
}

/** Removes all history but that of live revisions, and yields what it has removed. The view must be complete. */
export async function* purge(
  parts: HistoryParts,
  { path, recursive }: { path: string; recursive: boolean },
  signal: AbortSignal,
): AsyncGenerator<Entry[]> {
  const { view, repair } = parts;
  const { namespace, runtime } = view;
  // Rule 18 (age): a write that is unaccounted for could otherwise surface later, and bring its history entry along.
  await passEarlierWrites(parts, "A purge");
  const passed = view.znodes.minver;
  function* keys(): Generator<string> {
    const folder = path.endsWith("/") ? path : `${path}/`;
    if (!recursive || folder !== path) yield* namespace.historyOf(path);
    if (recursive) for (const below of pathsWithHistory(view, folder)) yield* namespace.historyOf(below);
  }
  function isDoomed(key: string): boolean {
    const write = writeKeptAt(key);
    if (!write || write.revision >= passed || !namespace.winner(key) || !view.isReached(key)) return false;
    // Rule 17 (keep): the live revision's entry is what will keep it once it is replaced.
    const live = namespace.newestSettled(write.path)?.entry ?? namespace.winner(write.path)?.entry;
    return live?.revision !== write.revision || live.tombstone;
  }
  for await (const batch of inBatches(keys(), runtime.clock, signal)) {
    let doomed: Entry[] = [];
    await writeHidden(view, repair, () => {
      doomed = batch.filter(isDoomed).flatMap((key) => namespace.winner(key)?.entry ?? []);
      return doomed.map((entry) => tombstoneDraft(view, entry.path));
    });
    yield doomed.filter(({ tombstone }) => !tombstone).map(fromHistoryEntry);
  }
}
