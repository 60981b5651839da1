// Rule 20 (lock): changing a version's marks, and deleting it. The caller holds the path's mutex.
import type { EntryId } from "../../core/entry.js";
import { CairnError, quote } from "../../core/errors.js";
import { historyKey } from "../../core/hidden.js";
import { LONGEST_RETENTION_MS } from "../../core/limits.js";
import type { MarkChanges } from "../../proto/marks.js";
import { type Lock, lockOf, type Note, readNote, writeNote } from "../history/notes.js";
import type { HistoryParts } from "../history/parts.js";
import type { PurgesInDoubt } from "../history/purge.js";
import { markRoster, settleSettings } from "../history/set-folder.js";
import { revisionsFrom, soundHolders } from "../namespace/namespace.js";
import type { LeaderView } from "../view/leader-view.js";
import { catchUp } from "./stand-in.js";
import type { NotedWrite, VersionList } from "./version-list.js";

/** A lock forbids what was asked. */
export class Locked extends Error {}

export interface Change extends EntryId {
  readonly changes: MarkChanges;
  /** Governance may be overruled. */
  readonly bypass: boolean;
  /** The revision has been granted, and its write is yet to be committed. */
  readonly upcoming: boolean;
}

export async function changeMarks(parts: HistoryParts, purges: PurgesInDoubt, change: Change): Promise<void> {
  const { view } = parts;
  const { changes, path, revision } = change;
  await settleSettings(parts);
  const locks = changes.retention !== undefined || changes.legalHold !== undefined;
  if (locks && view.folders.erasOf(path).at(-1)?.state !== "locking")
    throw new CairnError("invalid", `The bucket of ${quote(path)} has no object lock.`);
  await markRoster(view);
  if (change.upcoming && !hasLanded(view, change)) {
    const note = await readNote(parts, change);
    return writeNote(parts, change, changed(view, note, note.lock ?? undefined, change));
  }
  if (locks) await purges.resolve();
  const { versions } = await catchUp(parts, path);
  const version = versions.find(({ entry }) => entry.revision === revision && !entry.tombstone);
  if (!version) throw new CairnError("condition_failed", `${quote(path)} has no version ${revision} any more.`);
  await writeNote(parts, change, changed(view, version.note, lockOf(view, version.entry, version.note), change));
}

function hasLanded({ namespace }: LeaderView, id: EntryId): boolean {
  const revisions = [...revisionsFrom(namespace.winner(id.path))];
  return (
    revisions.some(({ entry }) => entry.revision === id.revision) || namespace.winner(historyKey(id)) !== undefined
  );
}

function changed(view: LeaderView, note: Note, lock: Lock | undefined, { changes, bypass }: Change): Note {
  const { tags = note.tags, isPublic = note.isPublic, legalHold = note.legalHold, retention } = changes;
  const marked = { ...note, tags, isPublic, legalHold };
  if (retention === undefined) return marked;
  const wallMs = view.runtime.clock.wallMs();
  if (retention && retention.untilMs > wallMs + LONGEST_RETENTION_MS)
    throw new CairnError("invalid", "A retention may last up to 100 years.");
  const binding = bypass && lock?.mode === "GOVERNANCE" ? undefined : lock;
  const isExtension = retention?.mode === binding?.mode && (retention?.untilMs ?? 0) >= (binding?.untilMs ?? 0);
  if (!isExtension) refuseIfRetained(binding, wallMs);
  // The count goes on, so that a lock which only a wrong clock has ended still keeps the bytes.
  const since = binding?.since ?? [String(view.versions.last), wallMs];
  return { ...marked, lock: retention ? { ...retention, since } : (binding ?? null) };
}

function refuseIfRetained(lock: Lock | undefined, wallMs: number): void {
  if (lock && wallMs < lock.untilMs)
    throw new Locked(`The version is locked in ${lock.mode} mode until ${new Date(lock.untilMs).toISOString()}.`);
}

/** A version that is not there counts as deleted. */
export async function deleteVersion(parts: HistoryParts, { path, revision }: EntryId, bypass: boolean): Promise<void> {
  const list = await catchUp(parts, path);
  if (parts.view.folders.erasOf(path).length === 0)
    throw new CairnError("invalid", `The bucket of ${quote(path)} has no versions.`);
  const version = list.versions.find(({ entry }) => entry.revision === revision);
  if (!version) return;
  await markRemoved(parts, list, version, bypass);
  if (version === list.versions.at(-1)) await catchUp(parts, path);
}

export async function markRemoved(
  parts: HistoryParts,
  { versions }: VersionList,
  version: NotedWrite,
  bypass = false,
): Promise<void> {
  const { view } = parts;
  const { entry, note } = version;
  if (note.legalHold) throw new Locked("The version is under a legal hold.");
  const lock = lockOf(view, entry, note);
  const isOverruled = bypass && lock?.mode === "GOVERNANCE";
  if (!isOverruled) refuseIfRetained(lock, view.runtime.clock.wallMs());
  const before = version === versions.at(-1) ? versions.at(-2) : undefined;
  const file = before?.entry.tombstone === false ? before : undefined;
  if (file && soundHolders(file.revision).length === 0)
    throw new CairnError(
      "unavailable",
      `No store has a sound copy of the version ${file.entry.revision} of ${quote(entry.path)}, which would be the latest; bring one back, or delete that version first.`,
    );
  const uncovers = file && String(file.entry.revision);
  await writeNote(parts, entry, { ...note, lock: isOverruled ? null : note.lock, removed: true, uncovers });
}
