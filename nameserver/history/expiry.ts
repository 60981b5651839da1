// Rule 18 (age): what has had its time. Whatever has not settled is left for a later look.
import { type Entry, isNewer } from "../../core/entry.js";
import { fromHistoryEntry, PURGED_REVISION } from "../../core/hidden.js";
import type { LeaderView } from "../view/leader-view.js";
import { isHeldBack } from "./notes.js";
import type { Clocks } from "./running-clock.js";

const LONGEST_HISTORY_CHECKED = 100;

/** The keys of a path's history entries that are to go, oldest first. It stops at the first one that stays. */
export function* expiredHistoryOf(view: LeaderView, path: string, clocks: Clocks): Generator<string> {
  const { namespace, folders } = view;
  const { running, now } = clocks;
  // Versions do not expire, and `versions/spent.ts` sees to the rest of their history.
  if (folders.erasOf(path).length > 0) return;
  if (folders.isUnkeptOnPurpose(path)) {
    for (const key of namespace.historyOf(path)) {
      const kept = namespace.winner(key)?.entry;
      if (kept && view.isReached(key) && !isHeldBack(view, fromHistoryEntry(kept), 0, clocks)) yield key;
    }
    return;
  }
  const keepMs = folders.settingFor("keep", path)?.value;
  const live = namespace.winner(path);
  if (!keepMs || live?.settled === false) return;
  const hasAged = (entry: Entry): boolean => running.hasAged(entry, keepMs, now);
  const entries = settledHistoryOf(view, path);
  for (let [entry, isFirst] = [entries.next().value, true]; entry; isFirst = false) {
    const write = fromHistoryEntry(entry);
    const isLive = write.revision === live?.entry.revision && !live.entry.tombstone;
    if (isLive || !hasAged(entry) || isHeldBack(view, write, keepMs, clocks)) return;
    const next = entries.next().value;
    // The last delete's mark goes by itself, or a failure could leave the revision before it with no end.
    if (write.tombstone && !next && !isFirst) return;
    const replacement = next ?? (live && isNewer(live.entry, write) ? live.entry : undefined);
    // The mark of a purge stands for files, so it lasts as the last of them would have.
    const standsForFile = !write.tombstone || (write.revision === PURGED_REVISION && replacement !== undefined);
    if (standsForFile && !(replacement && hasAged(replacement))) return;
    yield entry.path;
    entry = next;
  }
}

function* settledHistoryOf(view: LeaderView, path: string): Generator<Entry, undefined> {
  for (const key of view.namespace.historyOf(path)) {
    const winner = view.namespace.winner(key);
    if (!winner?.settled || !view.isReached(key)) return;
    if (!winner.entry.tombstone) yield winner.entry;
  }
}

/** Whether the path has been deleted and collected, or lost, with no mark that would let its last revision expire. */
export function lacksDeleteMark(view: LeaderView, path: string): boolean {
  const { namespace, folders } = view;
  if (namespace.winner(path) || !folders.isKept(path)) return false;
  let [last, left] = ["", LONGEST_HISTORY_CHECKED];
  // A longer one is checked once it has become short, which is soon enough for its last revision.
  for (last of namespace.historyOf(path)) if (left-- === 0) return false;
  const kept = namespace.winner(last)?.entry;
  return kept !== undefined && !kept.tombstone && view.isReached(last) && !fromHistoryEntry(kept).tombstone;
}

/** The live file at the path, if `expire` says that it is to be deleted. Folders stay. */
export function expiredFileAt(
  { namespace, folders }: LeaderView,
  path: string,
  { running, now }: Clocks,
): Entry | undefined {
  const expireMs = folders.settingFor("expire", path)?.value;
  const file = expireMs ? namespace.winner(path) : undefined;
  if (!expireMs || !file?.settled || file.entry.tombstone || (path.endsWith("/") && file.entry.size === 0))
    return undefined;
  return running.hasAged(file.entry, expireMs, now) ? file.entry : undefined;
}
