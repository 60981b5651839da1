import { type Entry, tombstoneFor } from "../../core/entry.js";
import { fromHistoryEntry, PURGED_REVISION, toHistoryEntry, writeKeptAt } from "../../core/hidden.js";
import { inBatches } from "../view/batches.js";
import type { LeaderView } from "../view/leader-view.js";
import { type HiddenDraft, tombstoneDraft, writeHidden } from "../writes/hidden.js";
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
    const live = liveFileAt(view, write.path);
    return !live || (write.revision !== live.revision && write.revision !== PURGED_REVISION);
  }
  for await (const batch of inBatches(keys(), runtime.clock, signal)) {
    let writes: Entry[] = [];
    await writeHidden(view, repair, () => {
      const doomed = batch.filter(isDoomed).flatMap((key) => namespace.winner(key)?.entry ?? []);
      writes = doomed.filter(({ tombstone }) => !tombstone).map(fromHistoryEntry);
      return [...marksFor(view, writes), ...doomed.map((entry) => tombstoneDraft(view, entry.path))];
    });
    yield writes.filter(({ revision }) => revision !== PURGED_REVISION);
  }
}

function liveFileAt({ namespace }: LeaderView, path: string): Entry | undefined {
  const entry = (namespace.newestSettled(path) ?? namespace.winner(path))?.entry;
  return entry?.tombstone ? undefined : entry;
}

/** Without one, a live file would look as if its present revision had made it, and a restore could delete it. */
function marksFor(view: LeaderView, purged: readonly Entry[]): HiddenDraft[] {
  const marks = new Map<string, HiddenDraft>();
  for (const { path, takenMs = 1 } of purged) {
    const mark = toHistoryEntry({ ...tombstoneFor({ path, revision: PURGED_REVISION }, takenMs), takenMs });
    const isMarked = marks.has(path) || view.namespace.winner(mark.path)?.entry.tombstone === false;
    if (!isMarked && liveFileAt(view, path)) marks.set(path, mark);
  }
  return [...marks.values()];
}
