import type { Command } from "commander";
import { fileAt, isFolder } from "../../client/folders/lookup.js";
import type { FolderSettings, Setting } from "../../client/types/types.js";
import { CairnError, quote } from "../../core/errors.js";
import { refuseOverriddenProfile } from "../arguments/connect-options.js";
import { type Connection, withConnection } from "../arguments/connection.js";
import type { ClientFlags } from "../arguments/flags.js";
import { clusterPath, destinationPath } from "../arguments/paths.js";
import { print, showPath, showSize, table, toJson, warn } from "../terminal/output.js";
import { type ConsentFlags, requireConsent } from "./consent.js";
import { lossesOfChange } from "./losses.js";
import { changesOf, type SettingFlags } from "./setting-flags.js";
import { showPeriod } from "./wording.js";

type FolderFlags = ClientFlags & SettingFlags & ConsentFlags;

export async function folder(target: string, flags: FolderFlags, command: Command): Promise<void> {
  const changes = changesOf(flags);
  const isChange = Object.values(changes).some((change) => change !== undefined);
  const path = isChange ? destinationPath(target) : clusterPath(target);
  if (isChange) refuseOverriddenProfile(command);
  await withConnection(command, async (connection) => {
    const { cairn, signal } = connection;
    await checkFolder(connection, path);
    if (isChange) await requireConsent(flags, signal, () => lossesOfChange(connection, path, changes));
    const settings = await (isChange ? cairn.setFolder(path, changes, { signal }) : cairn.folder(path, { signal }));
    await print(flags.json ? toJson(settings) : describe(settings));
  });
}

/** Settings may come before their folder, but on a mistyped name they would protect nothing. */
async function checkFolder({ cairn, signal }: Connection, path: string): Promise<void> {
  if (path === "/" || (await isFolder(cairn, path, signal))) return;
  if (!path.endsWith("/") && (await fileAt(cairn, path, signal)))
    throw new CairnError("invalid", `${quote(path)} is a file, and only folders have settings; name its folder.`);
  warn(`There is no folder ${quote(path)} yet; settings there apply only to what is put under exactly that name.`);
}

function describe(settings: FolderSettings): string {
  const { path, keepMs, quotaBytes, expireMs, usedBytes = 0, keptSince, versioning, bucketConfiguration } = settings;
  function cells(setting: Setting | undefined, show: (value: number) => string): string[] {
    if (!setting) return ["off", "not set"];
    const origin = setting.from === path ? "set here" : `inherited from ${showPath(setting.from)}`;
    return [setting.value === 0 ? "off" : show(setting.value), origin];
  }
  const showQuota = (limitBytes: number): string => `${showSize(usedBytes)} used of ${showSize(limitBytes)}`;
  const rows = table([
    ["keep", ...cells(keepMs, showPeriod)],
    ["quota", ...cells(quotaBytes, showQuota)],
    ["expire", ...cells(expireMs, showPeriod)],
  ]);
  const remarks = [
    keptSince && `History is whole since ${keptSince.toJSON()}.`,
    versioning &&
      `S3 keeps versions here, which do not expire; versioning is ${versioning.replace("locking", "enabled, with object lock")}.`,
    bucketConfiguration && `S3 has also configured this bucket: ${bucketConfiguration.join(", ")}.`,
  ];
  return [showPath(path), rows, ...remarks.filter(Boolean)].join("\n");
}
