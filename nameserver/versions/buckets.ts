// A bucket's versioning, which is one of its folder's settings, and its documents.
import { DOCUMENT_NAMES, type DocumentName, MAX_PACKED_BYTES, unpackDocument } from "../../core/bucket-documents.js";
import { CairnError, quote } from "../../core/errors.js";
import { documentKey, settingsKey } from "../../core/hidden.js";
import { parseRules } from "../../core/lifecycle.js";
import { LONGEST_RETENTION_MS, MAX_ERAS, MAX_VERSIONED_BUCKETS } from "../../core/limits.js";
import { type Era, formatEras, periodOf } from "../../core/versioning.js";
import type { Announcer } from "../history/announcer.js";
import { type HistoryParts, passEarlierWrites } from "../history/parts.js";
import { pathsWithHistory } from "../history/purge.js";
import { keepFolder, markRoster, settleSettings } from "../history/set-folder.js";
import { unsettled } from "../reads/lookup.js";
import { inBatches } from "../view/batches.js";
import { formatSettings } from "../view/folder-settings.js";
import type { LeaderView } from "../view/leader-view.js";
import { emptyDraft, type HiddenDraft, tombstoneDraft, writeHidden } from "../writes/hidden.js";
import { versionsOf } from "./version-list.js";

/** Packed, by name. The view must be complete. */
export async function documentsOf({ lookup }: HistoryParts, folder: string): Promise<Record<string, string>> {
  const documents: Record<string, string> = {};
  for (const name of DOCUMENT_NAMES) {
    const key = documentKey(folder, name);
    const { revision, certain } = await lookup.find(key);
    if (!certain) throw unsettled(key);
    if (revision && !revision.entry.tombstone) documents[name] = revision.entry.attributes.packed ?? "";
  }
  return documents;
}

/** With an empty `packed` it removes the document. */
export async function setDocument(parts: HistoryParts, folder: string, named: string, packed: string): Promise<void> {
  const { view, repair } = parts;
  const name: DocumentName | undefined = DOCUMENT_NAMES.find((known) => known === named);
  if (!name || Buffer.byteLength(packed) > MAX_PACKED_BYTES)
    throw new CairnError("invalid", `A bucket has no document ${quote(named.slice(0, 100))}, or none so large.`);
  const text = packed && unpackDocument(packed);
  if (packed && name === "lifecycle") parseRules(text);
  const key = documentKey(folder, name);
  // The upkeep holds it while it carries out rules, so none is carried out after its end has been acknowledged.
  await view.mutexes.history.run(async () => {
    if (!packed && !view.znodes.roster.hasSettings) return;
    await markRoster(view);
    await writeHidden(view, repair, () => [packed ? emptyDraft(view, key, { packed }) : tombstoneDraft(view, key)]);
  });
}

/** Begins an era, and keeps the files that are there. It yields now and then. */
export async function* setVersioning(
  parts: HistoryParts,
  announcer: Announcer,
  folder: string,
  wanted: Omit<Era, "after">,
  signal: AbortSignal,
): AsyncGenerator<void> {
  const { view, repair } = parts;
  const { retention, state } = wanted;
  if (retention && (state !== "locking" || retention.count < 1 || periodOf(retention) > LONGEST_RETENTION_MS))
    throw new CairnError("invalid", "A default retention is for a bucket with locks, and from a day to 100 years.");
  const wasKept = view.folders.erasOf(folder).length > 0;
  await view.mutexes.history.run(async () => {
    await settleSettings(parts);
    signal.throwIfAborted();
    const eras = view.folders.erasOf(folder);
    if (!beginsEra(view, folder, eras, wanted)) return;
    await markRoster(view);
    // Rule 20 (lock): a null write or a tombstone from before could otherwise land, and end a version that is locked.
    if (state === "locking" && eras.at(-1)?.state !== state) await passEarlierWrites(parts, "Object lock");
    await writeHidden(view, repair, () => [
      settingsDraft(view, folder, [...eras, { ...wanted, after: view.versions.last }]),
    ]);
  });
  if (state !== "locking" || !wasKept) yield* keepFolder(parts, announcer, folder, signal);
}

function beginsEra(view: LeaderView, folder: string, eras: readonly Era[], wanted: Omit<Era, "after">): boolean {
  const { folders } = view;
  const last = eras.at(-1);
  if (last?.state === "locking" && wanted.state === "enabled") return false;
  if (last?.state === "locking" && wanted.state === "suspended")
    throw new CairnError(
      "condition_failed",
      `${quote(folder)} has object lock, so its versioning cannot be suspended.`,
    );
  if (wanted.state === "locking" && (last ? last.state === "suspended" : !isEmpty(view, folder)))
    throw new CairnError("condition_failed", `Enable the versioning of ${quote(folder)} before its object lock.`);
  if (last && formatEras([last]) === formatEras([{ ...wanted, after: last.after }])) return false;
  if (eras.length >= MAX_ERAS)
    throw new CairnError(
      "invalid",
      `The versioning or the default retention of ${quote(folder)} has changed ${MAX_ERAS} times, which is the limit.`,
    );
  if (!last && folders.versioned.length >= MAX_VERSIONED_BUCKETS)
    throw new CairnError("invalid", `${MAX_VERSIONED_BUCKETS} buckets have versions, which is the limit; delete some.`);
  return true;
}

/** It has no file, not even its marker. */
export function isEmpty({ namespace }: LeaderView, folder: string): boolean {
  for (const path of namespace.pathsFrom(folder)) {
    const winner = namespace.winner(path);
    if (!winner?.settled || !winner.entry.tombstone) return false;
  }
  return true;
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

/** Ends a bucket's versioning and removes its documents. It fails with `condition_failed` while there is any version. */
export async function* resetBucket(parts: HistoryParts, folder: string, signal: AbortSignal): AsyncGenerator<void> {
  const { view, repair } = parts;
  const { folders, runtime } = view;
  await settleSettings(parts);
  const isVersioned = folders.erasOf(folder).length > 0;
  const notEmpty = (what: string): CairnError => new CairnError("condition_failed", `${quote(folder)} ${what}.`);
  // Rule 20 (lock): a write that is on its way counts on the bucket's lock. After this, any such is among the grants.
  if (isVersioned) await passEarlierWrites(parts, "Deleting a bucket with versions");
  const { minver } = view.znodes;
  for await (const paths of inBatches(isVersioned ? pathsWithHistory(view, folder) : [], runtime.clock, signal)) {
    for (const path of paths)
      if ((await versionsOf(parts, path)).versions.length > 0) throw notEmpty(`has a version of ${quote(path)}`);
    yield;
  }
  await view.mutexes.history.run(() =>
    writeHidden(view, repair, () => {
      if (isVersioned && view.znodes.minver !== minver)
        throw new CairnError("unavailable", "A round of collection came between; try again.", { reason: "declined" });
      if (isVersioned && hasWritesSinceRound(view, folder)) throw notEmpty("is being written to");
      return [...documentTombstones(view, folder), ...(isVersioned ? [settingsDraft(view, folder, [])] : [])];
    }),
  );
}

/** The round has left nothing in an empty bucket, not even tombstones. */
function hasWritesSinceRound({ namespace, grants }: LeaderView, folder: string): boolean {
  const isInBucket = (path: string): boolean => path.startsWith(folder) && path !== folder;
  return isInBucket(namespace.nextPath(folder, false) ?? "") || grants.lowestUnsettled(isInBucket) !== undefined;
}

export function documentTombstones(view: LeaderView, folder: string): HiddenDraft[] {
  return DOCUMENT_NAMES.map((name) => documentKey(folder, name))
    .filter((key) => view.namespace.winner(key)?.entry.tombstone === false)
    .map((key) => tombstoneDraft(view, key));
}
