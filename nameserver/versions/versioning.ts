// A bucket's eras, which are among its folder's settings.
import { CairnError, quote } from "../../core/errors.js";
import { fileOf, settingsKey } from "../../core/hidden.js";
import { LONGEST_RETENTION_MS, MAX_ERAS, MAX_VERSIONED_BUCKETS, RESERVED_ERAS } from "../../core/limits.js";
import { bucketOf, type Era, formatEras, periodOf } from "../../core/versioning.js";
import type { Announcer } from "../history/announcer.js";
import { writeNote } from "../history/notes.js";
import { type HistoryParts, passEarlierWrites } from "../history/parts.js";
import { pathsWithHistory } from "../history/purge.js";
import { keepFolder, markRoster, settleSettings } from "../history/set-folder.js";
import { inBatches } from "../view/batches.js";
import { formatSettings } from "../view/folder-settings.js";
import type { LeaderView } from "../view/leader-view.js";
import { checkUnchangedSince, emptyDraft, type HiddenDraft, tombstoneDraft, writeHidden } from "../writes/hidden.js";
import { Locked } from "./changes.js";
import { documentKeysOf, isEmpty } from "./documents.js";
import { type NotedWrite, versionsOf } from "./version-list.js";

type NewEra = Omit<Era, "after">;

interface Caller {
  readonly confined: boolean;
  readonly asOf: bigint | undefined;
  readonly signal: AbortSignal;
}

export class Versioning {
  constructor(
    private readonly parts: HistoryParts,
    private readonly announcer: Announcer,
  ) {}

  /** Waits for a change that is under way. One that has failed is overwritten with the eras as they are. */
  endDoubt(path: string): Promise<void> {
    return this.parts.view.mutexes.history.run(async () => {
      await settleSettings(this.parts);
      const folder = bucketOf(path);
      if (this.parts.view.folders.hasErasInDoubt(folder)) await this.writeAgain(folder);
    });
  }

  /** Begins an era, and keeps the files that are there. It yields now and then. */
  async *begin(folder: string, wanted: NewEra, { confined, asOf, signal }: Caller): AsyncGenerator<void> {
    const { parts } = this;
    const { view } = parts;
    const { retention, state } = wanted;
    if (retention && (state !== "locking" || retention.count < 1 || periodOf(retention) > LONGEST_RETENTION_MS))
      throw new CairnError("invalid", "A default retention is for a bucket with locks, and from a day to 100 years.");
    const wasKept = view.folders.erasOf(folder).length > 0;
    await view.mutexes.history.run(async () => {
      await settleSettings(parts);
      signal.throwIfAborted();
      checkUnchangedSince(view, [settingsKey(folder)], asOf);
      const eras = view.folders.erasOf(folder);
      // A change that failed must neither surface nor arrive late, and undo this.
      if (!isChange(view, folder, eras.at(-1), wanted)) return this.writeAgain(folder);
      checkAllowed(view, folder, wanted, confined);
      await markRoster(view);
      // Rule 20 (lock): a null write or a tombstone from before could otherwise land, and end a version that is locked.
      if (state === "locking" && eras.at(-1)?.state !== state) await passEarlierWrites(parts, "Object lock");
      await this.write(folder, () => [
        settingsDraft(view, folder, [...eras, { ...wanted, after: view.versions.last }]),
      ]);
    });
    if (state !== "locking" || !wasKept) yield* keepFolder(parts, this.announcer, folder, signal);
  }

  /** Ends a bucket's versioning and removes its documents. It fails with `condition_failed` while there is any version. */
  async *reset(folder: string, { confined, asOf, signal }: Caller): AsyncGenerator<void> {
    const { parts } = this;
    const { view, repair } = parts;
    await settleSettings(parts);
    function documentTombstones(): HiddenDraft[] {
      const keys = documentKeysOf(view, folder);
      checkUnchangedSince(view, [settingsKey(folder), ...keys], asOf);
      return keys.map((key) => tombstoneDraft(view, key));
    }
    const eras = view.folders.erasOf(folder);
    if (confined && eras.at(-1)?.state === "locking")
      throw new Locked("Whoever is confined to a folder cannot delete a bucket that has object lock.");
    if (eras.length === 0) return await view.mutexes.history.run(() => writeHidden(view, repair, documentTombstones));
    const notEmpty = (what: string): CairnError => new CairnError("condition_failed", `${quote(folder)} ${what}.`);
    // Rule 20 (lock): a write that is on its way counts on the bucket's lock. After this, any such is among the grants.
    await passEarlierWrites(parts, "Deleting a bucket with versions");
    const { minver } = view.znodes;
    for await (const paths of inBatches(pathsWithHistory(view, folder), view.runtime.clock, signal)) {
      for (const path of paths) {
        const { versions, writes } = await versionsOf(parts, path);
        if (versions.length > 0) throw notEmpty(`has a version of ${quote(path)}`);
        await noteEndedNulls(parts, path, writes);
      }
      yield;
    }
    await view.mutexes.history.run(() => {
      if (formatEras(view.folders.erasOf(folder)) !== formatEras(eras)) throw notEmpty("has been set up anew");
      // A refusal during the write would leave the eras in doubt, and their next writing would refuse the next try.
      const tombstones = documentTombstones();
      return this.write(folder, () => {
        signal.throwIfAborted();
        if (hasWritesSince(view, folder, minver)) throw notEmpty("is being written to");
        return [...tombstones, settingsDraft(view, folder, [])];
      });
    });
  }

  private writeAgain(folder: string): Promise<void> {
    const { view } = this.parts;
    return this.write(folder, () => [settingsDraft(view, folder, view.folders.erasOf(folder))]);
  }

  private async write(folder: string, draft: () => HiddenDraft[]): Promise<void> {
    const { view, repair } = this.parts;
    view.folders.noteErasWritten(folder, false);
    await writeHidden(view, repair, draft);
    view.folders.noteErasWritten(folder, true);
  }
}

/** Without the eras, nothing would say how lately a later null write ended these, and `keep` counts from then. */
async function noteEndedNulls(parts: HistoryParts, path: string, writes: readonly NotedWrite[]): Promise<void> {
  const nulls = writes.filter(({ isNull }) => isNull).slice(0, -1);
  const ended = nulls.filter(({ entry, note }) => !entry.tombstone && !note.removed);
  if (!parts.view.folders.settingFor("keep", path)?.value) return;
  for (const { entry, note } of ended) await writeNote(parts, entry, { ...note, removed: true });
}

function isChange(view: LeaderView, folder: string, last: Era | undefined, wanted: NewEra): boolean {
  if (last?.state === "locking" && wanted.state === "enabled") return false;
  if (last?.state === "locking" && wanted.state === "suspended")
    throw new CairnError(
      "condition_failed",
      `${quote(folder)} has object lock, so its versioning cannot be suspended.`,
    );
  if (wanted.state === "locking" && (last ? last.state === "suspended" : !isEmpty(view, folder)))
    throw new CairnError("condition_failed", `Enable the versioning of ${quote(folder)} before its object lock.`);
  return !last || formatEras([last]) !== formatEras([{ ...wanted, after: last.after }]);
}

function checkAllowed({ folders }: LeaderView, folder: string, { state, retention }: NewEra, confined: boolean): void {
  const eras = folders.erasOf(folder);
  const before = eras.at(-1)?.retention;
  const weakens =
    before !== undefined &&
    (!retention ||
      periodOf(retention) < periodOf(before) ||
      (before.mode === "COMPLIANCE" && retention.mode !== before.mode));
  if (weakens && confined) throw new Locked("Whoever is confined to a folder cannot weaken a default retention.");
  // So no stolen key can use up the changes, and leave the bucket unprotected for good.
  const limit = confined || weakens || state === "suspended" ? MAX_ERAS - RESERVED_ERAS : MAX_ERAS;
  if (eras.length >= limit)
    throw new CairnError(
      "invalid",
      `The versioning or the default retention of ${quote(folder)} has changed ${limit} times, which is the limit.`,
    );
  if (eras.length === 0 && folders.versioned.length >= MAX_VERSIONED_BUCKETS)
    throw new CairnError("invalid", `${MAX_VERSIONED_BUCKETS} buckets have versions, which is the limit; delete some.`);
}

function settingsDraft(view: LeaderView, folder: string, eras: readonly Era[]): HiddenDraft {
  const { folders, runtime } = view;
  const { eras: _, ...others } = folders.own.get(folder) ?? {};
  const nowMs = runtime.clock.wallMs();
  // `since` says that what is no longer kept may go.
  const own =
    eras.length > 0 ? { eras: formatEras(eras) } : { since: Math.min(nowMs, folders.keptSinceMs(folder, nowMs)) };
  return emptyDraft(view, settingsKey(folder), formatSettings({ ...others, ...own }));
}

/** Whether the bucket has a file, a write that is on its way, or the history of one from that version on. */
function hasWritesSince({ namespace, grants }: LeaderView, folder: string, version: bigint): boolean {
  const isInBucket = (path: string): boolean => path.startsWith(folder) && path !== folder;
  if (isInBucket(namespace.nextPath(folder, false) ?? "") || grants.lowestUnsettled(isInBucket) !== undefined)
    return true;
  const isKeptThere = (key: string): boolean =>
    isInBucket(fileOf(key)) && namespace.winner(key)?.entry.tombstone === false;
  for (const keys of namespace.historySince(version)) if (keys.some(isKeptThere)) return true;
  return false;
}
