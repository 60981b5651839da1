// Which of a path's writes S3 shows as versions.
import type { MessageInitShape } from "@bufbuild/protobuf";
import { sleep } from "../../core/async.js";
import type { Entry } from "../../core/entry.js";
import { historyKey, PURGED_REVISION } from "../../core/hidden.js";
import { bucketOf, eraOf, isNullWrite } from "../../core/versioning.js";
import { entryToWire } from "../../proto/convert.js";
import type { ListPastRequest, VersionSchema } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { marksToWire } from "../../proto/marks.js";
import { marksOf, type ReadNote, readNote } from "../history/notes.js";
import type { HistoryParts } from "../history/parts.js";
import { settleSettings } from "../history/set-folder.js";
import { type PastWrite, timelineOf } from "../history/timeline.js";
import type { ItemsAt, Listed } from "../reads/listing.js";
import { unsettled } from "../reads/lookup.js";
import { PATHS_PER_TURN } from "../view/batches.js";
import type { LeaderView } from "../view/leader-view.js";

export interface NotedWrite extends PastWrite {
  readonly note: ReadNote;
  /** It is, or once was, the key's null version. */
  readonly isNull: boolean;
}

export interface VersionList {
  /** Oldest first, as `versions` is. */
  readonly writes: readonly NotedWrite[];
  readonly versions: readonly NotedWrite[];
}

/** Without versioning, the live file is the one version. The view must be complete. */
export async function versionsOf(parts: HistoryParts, path: string): Promise<VersionList> {
  const { namespace, folders, runtime, signal } = parts.view;
  await settleSettings(parts);
  const eras = folders.erasOf(path);
  const writes: NotedWrite[] = [];
  for (const write of await (eras.length > 0 ? timelineOf(parts, path) : liveWriteAt(parts, path))) {
    if ((writes.length + 1) % PATHS_PER_TURN === 0) await sleep(runtime.clock, 0, signal);
    const { entry, certain } = write;
    if (!certain) throw unsettled(write.revision.entry.path);
    const note = await readNote(parts, entry);
    // A note goes after its write, so this one may have had a note while the others were read.
    const isInHistory = write.revision.entry.path !== path;
    if (isInHistory && namespace.newestSettled(historyKey(entry))?.entry.tombstone !== false) continue;
    const isNull = isOwnWrite(entry, note) && isNullWrite(eras, entry.revision);
    writes.push({ ...write, note, isNull });
  }
  const lastNull = writes.findLast(({ isNull }) => isNull);
  const isVersion = (write: NotedWrite): boolean =>
    isOwnWrite(write.entry, write.note) &&
    !write.note.removed &&
    (!write.isNull || write === lastNull) &&
    // A delete from before versioning left no marker.
    (!write.entry.tombstone || eraOf(eras, write.entry.revision) !== undefined);
  return { writes, versions: eras.length > 0 ? writes.filter(isVersion) : writes };
}

function isOwnWrite({ path, revision }: Entry, { standsFor }: ReadNote): boolean {
  return revision !== PURGED_REVISION && standsFor === undefined && path !== bucketOf(path);
}

async function liveWriteAt({ lookup }: HistoryParts, path: string): Promise<PastWrite[]> {
  const { revision, certain } = await lookup.find(path);
  if (!certain) throw unsettled(path);
  return revision && !revision.entry.tombstone ? [{ entry: revision.entry, revision, certain, current: true }] : [];
}

/** The version that a live file is, or stands in for. It reads no other. */
export async function versionOfLive(parts: HistoryParts, live: Entry): Promise<MessageInitShape<typeof VersionSchema>> {
  const { view } = parts;
  const note = await readNote(parts, live);
  const id = { path: live.path, revision: BigInt(note.standsFor ?? 0) };
  const kept = id.revision === 0n ? undefined : view.namespace.winner(historyKey(id))?.entry;
  if (!kept || kept.tombstone) return describeVersion(view, live, note, true);
  return describeVersion(view, { ...kept, ...id }, await readNote(parts, id), true);
}

function describeVersion(
  view: LeaderView,
  write: Entry,
  note: ReadNote,
  latest: boolean,
): MessageInitShape<typeof VersionSchema> {
  const { path, revision, takenMs = 0 } = write;
  const isNull = isNullWrite(view.folders.erasOf(path), revision);
  return { revision, isNull, latest, takenMs: BigInt(takenMs), marks: marksToWire(marksOf(view, write, note)) };
}

export function listedVersion(parts: HistoryParts, { versions }: VersionList, version: NotedWrite): Listed {
  return {
    entry: entryToWire({ ...parts.lookup.shown(version.entry), lineage: undefined }),
    version: describeVersion(parts.view, version.entry, version.note, version.entry === versions.at(-1)?.entry),
  };
}

export function itemsOfVersions(parts: HistoryParts, { list, resumeBelow }: ListPastRequest): ItemsAt {
  return async (path) => {
    const all = await versionsOf(parts, path);
    const wanted = all.versions.filter(({ entry }) => path !== list?.startAfter || entry.revision < resumeBelow);
    // Without their marks, for which a page has no room.
    return wanted
      .slice(-(list?.limit ?? 0))
      .reverse()
      .map((version) => listedVersion(parts, all, { ...version, note: {} }));
  };
}
