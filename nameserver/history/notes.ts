// A note is the hidden entry that holds what can change about one revision.
import type { Entry, EntryId } from "../../core/entry.js";
import { noteKey } from "../../core/hidden.js";
import { bucketOf, eraOf, type Marks, periodOf, type Retention, type Tags } from "../../core/versioning.js";
import { unsettled } from "../reads/lookup.js";
import type { LeaderView } from "../view/leader-view.js";
import { emptyDraft, writeHidden } from "../writes/hidden.js";
import type { HistoryParts } from "./parts.js";
import type { Clocks } from "./running-clock.js";

type Start = readonly [revision: string, takenMs: number];

/** It counts from the write with this revision and moment, so that the running clock can tell when it is over. */
export interface Lock extends Retention {
  readonly since: Start;
  /** And from its last extension, or the part of its age that need not be measured would outgrow that. */
  readonly extended?: Start;
}

export interface Note {
  readonly tags?: Tags;
  readonly isPublic?: boolean;
  /** With null, not even the bucket's default applies. */
  readonly lock?: Lock | null;
  readonly legalHold?: boolean;
  /** It has been deleted as a version, which cannot be undone. */
  readonly removed?: boolean;
  /** On a latest version that was removed, and on the delete that follows that: the revision of the version before it, or "0". */
  readonly uncovers?: string;
  /** The write is a stand-in: it makes the version with this revision live again, or with "0" none. */
  readonly standsFor?: string;
}

export interface ReadNote extends Note {
  /** The note's own. */
  readonly entry?: Entry;
}

export async function readNote({ lookup }: HistoryParts, id: EntryId): Promise<ReadNote> {
  const key = noteKey(id);
  const { revision, certain } = await lookup.find(key);
  if (revision && !certain) throw unsettled(key);
  return noteIn(revision?.entry);
}

/** Undefined while a change of it has not settled. */
export function settledNote({ namespace }: LeaderView, id: EntryId): ReadNote | undefined {
  const winner = namespace.winner(noteKey(id));
  return winner?.settled === false ? undefined : noteIn(winner?.entry);
}

export function writeNote(parts: HistoryParts, id: EntryId, note: ReadNote): Promise<void> {
  return writeNotes(parts, [[id, note]]);
}

export function writeNotes(
  { view, repair }: HistoryParts,
  notes: readonly (readonly [EntryId, ReadNote])[],
): Promise<void> {
  return writeHidden(view, repair, () =>
    notes.map(([id, { entry: _, ...note }]) => emptyDraft(view, noteKey(id), { note: JSON.stringify(note) })),
  );
}

function noteIn(entry: Entry | undefined): ReadNote {
  return entry && !entry.tombstone ? { entry, ...(JSON.parse(entry.attributes.note ?? "{}") as Note) } : {};
}

/** Its own, or else the default that its bucket had when it was written. */
export function lockOf(
  { folders }: LeaderView,
  write: Pick<Entry, "path" | "revision" | "tombstone" | "takenMs">,
  note: Note,
): Lock | undefined {
  if (note.lock !== undefined) return note.lock ?? undefined;
  const { path, revision, tombstone, takenMs } = write;
  const retention = eraOf(folders.erasOf(path), revision)?.retention;
  if (!retention || tombstone || takenMs === undefined || note.standsFor || path === bucketOf(path)) return undefined;
  return { mode: retention.mode, untilMs: takenMs + periodOf(retention), since: [String(revision), takenMs] };
}

export function marksOf(view: LeaderView, write: Entry, note: Note): Marks {
  const { tags = [], isPublic = false, legalHold } = note;
  return { tags, isPublic, legalHold, retention: lockOf(view, write, note) };
}

/** Rule 20 (lock): whether the write must stay in history. Without `clocks`, no retention counts as over. */
export function isLocked(view: LeaderView, write: Entry, clocks: Clocks | undefined): boolean {
  const note = settledNote(view, write);
  if (!note || note.legalHold) return true;
  const lock = lockOf(view, write, note);
  return lock !== undefined && !hasRunOut(lock, clocks);
}

/** By both clocks. */
export function hasRunOut({ untilMs, since, extended = since }: Lock, clocks: Clocks | undefined): boolean {
  if (!clocks || clocks.now.wallMs < untilMs) return false;
  return [since, extended].every(([revision, takenMs]) =>
    clocks.running.hasAged({ revision: BigInt(revision), takenMs }, untilMs - takenMs, clocks.now),
  );
}

/** Whether the write has a lock, or was deleted as a version less than `keepMs` ago. */
export function isHeldBack(view: LeaderView, write: Entry, keepMs: number, clocks: Clocks): boolean {
  if (isLocked(view, write, clocks)) return true;
  const { entry, removed } = settledNote(view, write) ?? {};
  if (!entry || !removed || keepMs === 0) return false;
  return !clocks.running.hasAged({ revision: entry.revision, takenMs: entry.modifiedMs }, keepMs, clocks.now);
}
