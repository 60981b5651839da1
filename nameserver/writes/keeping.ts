// Rule 17 (keep), for the writes that no store has kept: those from before `keep`, and those on stores that had not been told.
import type { Entry, EntryId } from "../../core/entry.js";
import { historyIdOf, historyKey, toHistoryEntry } from "../../core/hidden.js";
import { soundHolders } from "../namespace/namespace.js";
import type { Repair } from "../repair/repair.js";
import type { LeaderView } from "../view/leader-view.js";
import { writeHidden } from "./hidden.js";

/** Brings a write, and its history entry if it needs one, to a quorum. Returns when that is not about to happen. */
export async function settleWrite(view: LeaderView, repair: Repair, id: EntryId): Promise<void> {
  const { namespace, folders } = view;
  if (!namespace.isDecided(id)) await repair.settle(id);
  const kept = historyIdOf(id);
  const lacksEntry = (): Entry[] => {
    const write = namespace.newestSettled(id.path)?.entry;
    // A tombstone here is a purge, which must stand.
    return write?.revision === id.revision && folders.isKept(id.path) && !namespace.winner(kept.path) ? [write] : [];
  };
  if (lacksEntry().length > 0) await writeHidden(view, repair, () => lacksEntry().map(toHistoryEntry));
  if (!namespace.isDecided(kept)) await repair.settle(kept);
}

/** The live file at a kept path, if it has a sound copy and its history entry has none or has not settled. */
export function fileToKeep({ namespace, folders }: LeaderView, path: string): Entry | undefined {
  const file = folders.isKept(path) ? namespace.newestSettled(path) : undefined;
  if (!file || file.entry.tombstone || soundHolders(file).length === 0) return undefined;
  const kept = namespace.winner(historyKey(file.entry));
  return kept?.settled && !kept.entry.tombstone && soundHolders(kept).length > 0 ? undefined : file.entry;
}

/** Makes the history entries that these live files lack. */
export async function keepFiles(view: LeaderView, repair: Repair, paths: readonly string[]): Promise<void> {
  const lacking = paths.filter((path) => fileToKeep(view, path));
  if (lacking.length > 0)
    await writeHidden(view, repair, () => lacking.flatMap((path) => fileToKeep(view, path) ?? []).map(toHistoryEntry));
}
