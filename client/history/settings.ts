import { CairnError, quote } from "../../core/errors.js";
import { SETTING_NAMES, type SettingName, validateSetting, validateSettingsFolder } from "../../core/settings.js";
import type { FolderSetting } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { fencedStream } from "../connection/fence.js";
import type { Operation } from "../connection/operation.js";
import { fileAt, isFolder } from "../folders/lookup.js";
import { asFolder } from "../folders/paths.js";
import type { Cairn, FolderChanges, FolderSettings, Setting } from "../types/types.js";

const FIELDS = { keep: "keepMs", quota: "quotaBytes", expire: "expireMs" } as const;

export async function settingsOf(operation: Operation, name: string): Promise<FolderSettings> {
  const path = asFolder(name);
  const found = await operation.askLeader((leader, options) => leader.getFolder({ path }, options));
  const settings: FolderSettings = { path };
  for (const setting of SETTING_NAMES) if (found[setting]) settings[FIELDS[setting]] = settingOf(found[setting]);
  if (found.quota?.value) settings.usedBytes = Number(found.quotaUsedBytes);
  if (found.keep?.value) settings.keptSince = new Date(Number(found.keptSinceMs));
  if (found.versioning) settings.versioning = found.versioning as FolderSettings["versioning"];
  if (found.documents.length > 0) settings.bucketConfiguration = found.documents;
  return settings;
}

function settingOf({ value, from }: FolderSetting): Setting {
  return { value: Number(value), from };
}

export async function changeSettings(
  cairn: Cairn,
  operation: Operation,
  name: string,
  changes: FolderChanges,
): Promise<FolderSettings> {
  const path = asFolder(name);
  validateSettingsFolder(path);
  const { set, unset } = parseChanges(changes);
  const isSet = Object.keys(set).length > 0;
  // The setting would protect nothing, and look as if it did.
  if (
    isSet &&
    name !== path &&
    !(await isFolder(cairn, path, operation.signal)) &&
    (await fileAt(cairn, name, operation.signal))
  )
    throw new CairnError("invalid", `${quote(name)} is a file, and only folders have settings; name its folder.`);
  if (isSet || unset.length > 0)
    await operation.readFromLeader(
      fencedStream((leader, asOf, signal) => leader.setFolder({ path, ...set, unset, asOf }, { signal })),
      async (steps) => {
        for await (const _ of steps);
      },
    );
  return settingsOf(operation, path);
}

function parseChanges(changes: FolderChanges): { set: Partial<Record<SettingName, bigint>>; unset: SettingName[] } {
  const known: readonly string[] = Object.values(FIELDS);
  if (typeof changes !== "object" || changes === null || !Object.keys(changes).every((field) => known.includes(field)))
    throw new CairnError("invalid", `The changes must be an object with some of ${known.join(", ")}.`);
  const set: Partial<Record<SettingName, bigint>> = {};
  for (const name of SETTING_NAMES) {
    const value = changes[FIELDS[name]];
    if (value === undefined || value === null) continue;
    validateSetting(name, value);
    set[name] = BigInt(value);
  }
  return { set, unset: SETTING_NAMES.filter((name) => changes[FIELDS[name]] === null) };
}
