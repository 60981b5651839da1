import { CairnError, quote } from "../../core/errors.js";
import { SETTINGS, settingsKey } from "../../core/hidden.js";
import { MAX_FOLDERS_WITH_SETTINGS } from "../../core/limits.js";
import { SETTING_NAMES, type SettingName, validateSetting, validateSettingsFolder } from "../../core/settings.js";
import { durationText } from "../../core/values/duration.js";
import { siteOf } from "../../core/zone.js";
import type { SetFolderRequest } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { unsettled } from "../reads/lookup.js";
import { inBatches } from "../view/batches.js";
import { formatSettings, type OwnSettings } from "../view/folder-settings.js";
import type { LeaderView } from "../view/leader-view.js";
import { checkUnchangedSince, emptyDraft, writeHidden } from "../writes/hidden.js";
import { keepFilesNow } from "../writes/keeping.js";
import type { Announcer } from "./announcer.js";
import { type HistoryParts, passEarlierWrites } from "./parts.js";

const ANNOUNCEMENT_MS = 1000;

/** Changes a folder's settings, and keeps the files that are there. It yields now and then. The view must be complete. */
export async function* setFolder(
  parts: HistoryParts,
  announcer: Announcer,
  request: SetFolderRequest,
  signal: AbortSignal,
): AsyncGenerator<void> {
  const { view, repair } = parts;
  const { path } = request;
  validateChange(request);
  await view.mutexes.history.run(async () => {
    await settleSettings(parts);
    signal.throwIfAborted();
    checkUnchangedSince(view, [settingsKey(path)], request.asOf);
    checkAllowed(view, request);
    await markRoster(view);
    await writeHidden(view, repair, () => [
      emptyDraft(view, settingsKey(path), formatSettings(changed(view, request))),
    ]);
  });
  if (changesKeep(request)) yield* keepFolder(parts, announcer, path, signal);
}

/** Follows a change of what is kept: tells the stores, and keeps the files that are in the folder. It yields now and then. */
export async function* keepFolder(
  parts: HistoryParts,
  announcer: Announcer,
  path: string,
  signal: AbortSignal,
): AsyncGenerator<void> {
  const { view, repair } = parts;
  const { folders, namespace, changes, runtime } = view;
  await changes.until(() => announcer.allHaveHeard, { signal, timeoutMs: ANNOUNCEMENT_MS });
  if (!folders.isKept(path)) return;
  yield;
  // Rule 18 (age): a tombstone that was sent under the old setting could otherwise surface, and remove what is kept now.
  await passEarlierWrites(parts, `The setting is made, but to keep the files that are in ${quote(path)}`);
  for await (const paths of inBatches(namespace.pathsFrom(path), runtime.clock, signal)) {
    await keepFilesNow(view, repair, paths);
    yield;
  }
}

/** Has the first release refuse the cluster, since it would neither keep history nor hide any entry. */
export async function markRoster({ znodes, mutexes }: LeaderView): Promise<void> {
  if (znodes.roster.hasSettings) return;
  await mutexes.roster.run(async () => {
    const outdated = znodes.roster.stores.find((id) => (siteOf(znodes.roster, id)?.level ?? 0) < 1);
    if (outdated !== undefined)
      throw new CairnError(
        "invalid",
        `The store ${siteOf(znodes.roster, outdated)?.address ?? outdated} is of the first release; upgrade every server first.`,
      );
    await znodes.changeRoster({ hasSettings: true });
  });
}

/** Fails unless the settings are then certain. */
export async function settleSettings({ view, lookup }: HistoryParts): Promise<void> {
  if (view.folders.certain) return;
  for (const key of view.namespace.pathsFrom(SETTINGS)) {
    await lookup.find(key);
    if (view.namespace.winner(key)?.settled === false) throw unsettled(key);
  }
}

function changesKeep({ keep, unset }: SetFolderRequest): boolean {
  return keep !== undefined || unset.includes("keep");
}

function validateChange(request: SetFolderRequest): void {
  validateSettingsFolder(request.path);
  for (const name of SETTING_NAMES) if (request[name] !== undefined) validateSetting(name, Number(request[name]));
  for (const name of request.unset)
    if (!SETTING_NAMES.includes(name as SettingName) || request[name as SettingName] !== undefined)
      throw new CairnError("invalid", `${quote(name.slice(0, 100))} is no setting, or is both set and unset.`);
}

function checkAllowed(
  { folders }: LeaderView,
  { path, keep, quota, expire, unset, onlyLonger }: SetFolderRequest,
): void {
  const hasAny = (own: OwnSettings = {}): boolean => SETTING_NAMES.some((name) => name in own);
  const setsAny = [keep, quota, expire].some((value) => value !== undefined);
  // So no stolen token can leave an admin without room.
  const limit = onlyLonger ? MAX_FOLDERS_WITH_SETTINGS / 2 : MAX_FOLDERS_WITH_SETTINGS;
  if (setsAny && !hasAny(folders.own.get(path)) && [...folders.own.values()].filter(hasAny).length >= limit)
    throw new CairnError(
      "invalid",
      `${limit} folders have settings, which is the limit${onlyLonger ? " but for an admin" : ""}; unset some, and let them inherit.`,
    );
  if (!onlyLonger) return;
  if (quota !== undefined || expire !== undefined || unset.length > 0 || !keep)
    throw new CairnError("denied", "Any change but keeping history for longer takes a token that is admin.");
  const keptMs = folders.settingFor("keep", path)?.value ?? 0;
  if (keep < keptMs)
    throw new CairnError(
      "denied",
      `${quote(path)} keeps history for ${durationText(keptMs)}, and to shorten that takes a token that is admin.`,
    );
}

function changed({ folders, runtime }: LeaderView, request: SetFolderRequest): OwnSettings {
  const settings = { ...folders.own.get(request.path) };
  for (const name of SETTING_NAMES) {
    if (request[name] !== undefined) settings[name] = Number(request[name]);
    if (request.unset.includes(name)) delete settings[name];
  }
  const nowMs = runtime.clock.wallMs();
  if (!changesKeep(request)) return settings;
  settings.since = Math.min(nowMs, folders.keptSinceMs(request.path, nowMs));
  // Or a stolen token could exempt a folder from whatever an admin sets above it later.
  if (request.onlyLonger) settings.atLeast = 1;
  else delete settings.atLeast;
  return settings;
}
