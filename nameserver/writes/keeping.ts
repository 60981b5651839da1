// Rule 17 (keep), for the writes that no store has kept: those from before `keep`, and those on stores that had not been told.
import type { Entry, EntryId } from "../../core/entry.js";
import { hasCode } from "../../core/errors.js";
import { historyIdOf, historyKey, toHistoryEntry } from "../../core/hidden.js";
import { isWriteQuorum } from "../../core/quorum.js";
import { type Revision, soundHolders } from "../namespace/namespace.js";
import { unsettled } from "../reads/lookup.js";
import type { Repair } from "../repair/repair.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import { settleAll, writeHidden } from "./hidden.js";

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

/** The live file at a kept path, if it has a sound copy and is not safely in history. */
export function fileToKeep(view: LeaderView, path: string): Entry | undefined {
  const file = view.folders.isKept(path) ? view.namespace.newestSettled(path) : undefined;
  if (!file || file.entry.tombstone || soundHolders(file).length === 0) return undefined;
  const kept = soundHistoryEntryOf(view, file.entry);
  // What replaces the file takes its copies away, so the entry must not be the frailer of the two.
  return kept?.settled && (hasSoundQuorum(view, kept) || !hasSoundQuorum(view, file)) ? undefined : file.entry;
}

/** Makes the history entries that these live files lack, and fails unless all of them are then safely in history. */
export function keepFiles(view: LeaderView, repair: Repair, paths: readonly string[]): Promise<void> {
  // One that has yet to settle is left to repair. To write it on every walk would hide from a round that repair is stuck.
  return keep(view, repair, paths, (file) => soundHistoryEntryOf(view, file)?.settled !== false);
}

/** For a caller who waits. Where repair fails, the entries are made again beside their files, which takes no room. */
export async function keepFilesNow(view: LeaderView, repair: Repair, paths: readonly string[]): Promise<void> {
  try {
    await keepFiles(view, repair, paths);
  } catch (error) {
    if (!hasCode(error, "unavailable")) throw error;
    await keep(view, repair, paths, () => true);
  }
}

async function keep(
  view: LeaderView,
  repair: Repair,
  paths: readonly string[],
  mayWrite: (file: Entry) => boolean,
): Promise<void> {
  const unkept = (): Entry[] => paths.flatMap((path) => fileToKeep(view, path) ?? []);
  const lacking = (): Entry[] => unkept().filter(mayWrite);
  if (lacking().length > 0) await writeHidden(view, repair, () => lacking().map(toHistoryEntry));
  const begun = unkept();
  await settleAll(
    view,
    repair,
    begun.flatMap((file) => soundHistoryEntryOf(view, file)?.entry ?? []),
  );
  // An entry that has settled with a bare row holds up no round, but is not safe yet.
  const frail = begun.find(({ path, revision }) => fileToKeep(view, path)?.revision === revision);
  if (frail) throw unsettled(historyKey(frail));
}

function hasSoundQuorum({ quorum }: LeaderView, revision: Revision<Member>): boolean {
  return isWriteQuorum(soundHolders(revision), quorum);
}

function soundHistoryEntryOf({ namespace }: LeaderView, file: EntryId): Revision<Member> | undefined {
  const kept = namespace.winner(historyKey(file));
  return kept && !kept.entry.tombstone && soundHolders(kept).length > 0 ? kept : undefined;
}
