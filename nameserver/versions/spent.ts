// Rule 18 (age), in a bucket with versions: what history may let go of.
import type { Entry } from "../../core/entry.js";
import { historyKey, writeNotedAt } from "../../core/hidden.js";
import { isHeldBack, settledNote } from "../history/notes.js";
import type { Clocks } from "../history/running-clock.js";
import { revisionsFrom } from "../namespace/namespace.js";
import type { LeaderView } from "../view/leader-view.js";
import { owedBy } from "./stand-in.js";
import type { NotedWrite, VersionList } from "./version-list.js";

/** The keys of the history entries that are no versions, and that neither `keep` nor a lock holds. */
export function spentHistoryOf(view: LeaderView, path: string, list: VersionList, clocks: Clocks): string[] {
  if (owedBy(list)) return [];
  const { writes } = list;
  const keepMs = view.folders.settingFor("keep", path)?.value ?? 0;
  const hasAged = (entry: Entry): boolean => keepMs === 0 || clocks.running.hasAged(entry, keepMs, clocks.now);
  const versions = new Set(list.versions);
  const nulls = writes.filter(({ isNull }) => isNull);
  const nextNull = new Map(nulls.map((write, index) => [write, nulls[index + 1]]));

  function isSpent(write: NotedWrite, index: number): boolean {
    const { entry, current } = write;
    const next = writes[index + 1];
    if (current || versions.has(write)) return false;
    // The last delete goes last, or the write before it would have no end.
    if (!next && (index > 0 || !entry.tombstone)) return false;
    // So does the last null write, or an earlier one would be the null version again.
    if (write === nulls.at(-1) && nulls.length > 1) return false;
    // Both also stay while an earlier write can still land.
    if ((!next || write === nulls.at(-1)) && entry.revision >= view.znodes.minverOf(path)) return false;
    const ends = [write, next, nextNull.get(write)];
    return ends.every((end) => !end || hasAged(end.entry)) && !isHeldBack(view, entry, keepMs, clocks);
  }
  return writes
    .filter(isSpent)
    .map(({ entry }) => historyKey(entry))
    .filter((key) => view.namespace.winner(key)?.entry.tombstone === false);
}

/** Whether a note's write is gone for good, or never came and never will. */
export function isNoteSpent(view: LeaderView, key: string): boolean {
  const { namespace, znodes } = view;
  const id = writeNotedAt(key);
  if (id.revision >= znodes.minverOf(id.path) || !settledNote(view, id)?.entry) return false;
  if ([...revisionsFrom(namespace.winner(id.path))].some(({ entry }) => entry.revision === id.revision)) return false;
  const kept = namespace.winner(historyKey(id));
  return !kept || (kept.settled && kept.entry.tombstone);
}
