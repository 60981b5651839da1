// Rule 20 (lock): changing a version's marks, and deleting it. The caller holds the path's mutex.
import type { EntryId } from "../../core/entry.js";
import { CairnError, quote } from "../../core/errors.js";
import { historyKey } from "../../core/hidden.js";
import { LONGEST_RETENTION_MS, MAX_TAG_BYTES } from "../../core/limits.js";
import type { MarkChanges } from "../../proto/marks.js";
import { hasRunOut, type Lock, lockOf, type Note, readNote, writeNote } from "../history/notes.js";
import type { HistoryParts } from "../history/parts.js";
import type { PurgesInDoubt } from "../history/purge.js";
import { markRoster, settleSettings } from "../history/set-folder.js";
import type { Timekeeper } from "../history/timekeeper.js";
import { revisionsFrom } from "../namespace/namespace.js";
import type { LeaderView } from "../view/leader-view.js";
import { catchUp, placeCopy } from "./stand-in.js";
import { type NotedWrite, type VersionList, versionsOf } from "./version-list.js";

/** A retention that was in the future when its upload began is still taken. */
const LONGEST_UPLOAD_MS = 86_400_000;

/** A lock forbids what was asked. */
export class Locked extends Error {}

export interface Change extends EntryId {
  readonly changes: MarkChanges;
  /** Governance may be overruled. */
  readonly bypass: boolean;
  /** The caller is confined to a folder, and so may weaken no lock. */
  readonly confined: boolean;
  /** The revision has been granted, and its write is yet to be committed. */
  readonly upcoming: boolean;
}

export async function changeMarks(
  parts: HistoryParts,
  { purges, timekeeper }: { purges: PurgesInDoubt; timekeeper: Timekeeper },
  change: Change,
): Promise<void> {
  const { view } = parts;
  const { changes, path, revision, confined } = change;
  await settleSettings(parts);
  const locks = changes.retention !== undefined || changes.legalHold !== undefined;
  if (locks && view.folders.erasOf(path).at(-1)?.state !== "locking")
    throw new CairnError("invalid", `The bucket of ${quote(path)} has no object lock.`);
  if (Buffer.byteLength(JSON.stringify(changes.tags ?? [])) > MAX_TAG_BYTES)
    throw new CairnError("invalid", `A version's tags may have ${MAX_TAG_BYTES} bytes in all.`);
  await markRoster(view);
  if (change.upcoming && !hasLanded(view, change)) {
    const note = await readNote(parts, change);
    // It may be another writer's revision. Whoever is not confined could as well change the bucket's default.
    const write = { path, revision, tombstone: false, takenMs: view.runtime.clock.wallMs() };
    const lock = confined ? lockOf(view, write, note) : (note.lock ?? undefined);
    return writeNote(parts, change, changed(view, note, lock, change));
  }
  if (locks) await purges.resolve();
  const { versions } = await versionsOf(parts, path);
  const version = versions.find(({ entry }) => entry.revision === revision && !entry.tombstone);
  if (!version) throw new CairnError("condition_failed", `${quote(path)} has no version ${revision} any more.`);
  const lock = lockOf(view, version.entry, version.note);
  await writeNote(
    parts,
    change,
    changed(view, version.note, lock && !hasRunOut(lock, timekeeper.clocks) ? lock : undefined, change),
  );
}

function hasLanded({ namespace }: LeaderView, id: EntryId): boolean {
  const revisions = [...revisionsFrom(namespace.winner(id.path))];
  return (
    revisions.some(({ entry }) => entry.revision === id.revision) || namespace.winner(historyKey(id)) !== undefined
  );
}

function changed(view: LeaderView, note: Note, lock: Lock | undefined, { changes, bypass, confined }: Change): Note {
  const { tags = note.tags, isPublic = note.isPublic, legalHold = note.legalHold, retention } = changes;
  if (confined && note.legalHold && !legalHold)
    throw new Locked("Whoever is confined to a folder cannot lift a legal hold.");
  const marked = { ...note, tags, isPublic, legalHold };
  if (retention === undefined) return marked;
  const wallMs = view.runtime.clock.wallMs();
  if (retention && retention.untilMs > wallMs + LONGEST_RETENTION_MS)
    throw new CairnError("invalid", "A retention may last up to 100 years.");
  if (retention && retention.untilMs < wallMs - LONGEST_UPLOAD_MS)
    throw new CairnError(
      "invalid",
      `The retention is over by the leader's clock, which says ${new Date(wallMs).toISOString()}.`,
    );
  const binding = bypass && lock?.mode === "GOVERNANCE" ? undefined : lock;
  if (binding && (retention?.mode !== binding.mode || retention.untilMs < binding.untilMs)) throw retained(binding);
  // The note's own revision is no lower. The last one may be long past.
  const now = [String(view.versions.last + 1n), wallMs] as const;
  const starts = binding ? { since: binding.since, extended: now } : { since: now };
  return { ...marked, lock: retention && { ...retention, ...starts } };
}

function retained({ mode, untilMs }: Lock): Locked {
  return new Locked(`The version is locked in ${mode} mode until ${new Date(untilMs).toISOString()}.`);
}

/** A version that is not there counts as deleted. */
export async function deleteVersion(parts: HistoryParts, { path, revision }: EntryId, bypass: boolean): Promise<void> {
  const list = await versionsOf(parts, path);
  if (parts.view.folders.erasOf(path).length === 0)
    throw new CairnError("invalid", `The bucket of ${quote(path)} has no versions.`);
  const version = list.versions.find(({ entry }) => entry.revision === revision);
  if (version) await writeNote(parts, version.entry, removalOf(parts.view, list, version, bypass));
  await catchUp(parts, path);
}

/** The note that deletes a version. It throws if that cannot be done. */
export function removalOf(view: LeaderView, { versions }: VersionList, version: NotedWrite, bypass = false): Note {
  const { entry, note } = version;
  if (note.legalHold) throw new Locked("The version is under a legal hold.");
  const found = lockOf(view, entry, note);
  const lock = bypass && found?.mode === "GOVERNANCE" ? undefined : found;
  if (lock && view.runtime.clock.wallMs() < lock.untilMs) throw retained(lock);
  // The lock is written out, since the running clock may need it after the bucket and its default have gone.
  const removed = { lock: lock ?? null, removed: true };
  if (version !== versions.at(-1)) return removed;
  const before = versions.at(-2);
  if (before && !before.entry.tombstone) placeCopy(view, before);
  return { ...removed, uncovers: String(before?.entry.revision ?? 0n) };
}
