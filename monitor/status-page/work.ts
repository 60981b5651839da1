// What the page does through the library, with the token that signed in.
import { extname } from "node:path";
import mime from "mime";
import { refuseNameClash } from "../../client/folders/clashes.js";
import type { Cairn, FolderChanges, FolderSettings } from "../../client/types/types.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import { escapeGlob, validatePath } from "../../core/path.js";
import { parseSetting, SETTING_NAMES, type SettingName } from "../../core/settings.js";
import { durationText, parseDuration } from "../../core/values/duration.js";
import type { HttpRequest } from "../http-server.js";
import { PAGE_ITEMS } from "./files.js";
import type { FolderSize, HistoryView, LinkView, ListingPage, SettingsView } from "./messages.js";

export type Work = (cairn: Cairn, parameter: (name: string) => string, request: HttpRequest) => Promise<object>;

const SHOWN_REVISIONS = 100;
const FIELD_OF = { keep: "keepMs", quota: "quotaBytes", expire: "expireMs" } as const;

export const READS: Record<string, Work> = {
  async history(cairn, parameter): Promise<HistoryView> {
    const path = parameter("path");
    const items = (await cairn.history(path)).filter((item) => item.path === path);
    const revisions = items.slice(0, SHOWN_REVISIONS).map(({ revision, time, size, deleted, current }) => ({
      ...{ revision: String(revision), timeMs: time?.getTime(), sizeBytes: size, deleted, current },
    }));
    return { revisions, more: items.length > SHOWN_REVISIONS };
  },

  async deleted(cairn, parameter): Promise<ListingPage> {
    const options = { deleted: true, startAfter: parameter("after") || undefined, limit: PAGE_ITEMS + 1 };
    const items = [];
    for await (const { path, size, deletedAt, modified } of cairn.list(`${escapeGlob(parameter("folder"))}**`, options))
      items.push({
        path,
        file: path.endsWith("/") ? undefined : { sizeBytes: size, modifiedMs: (deletedAt ?? modified).getTime() },
      });
    return { items: items.slice(0, PAGE_ITEMS), more: items.length > PAGE_ITEMS };
  },

  async size(cairn, parameter): Promise<FolderSize> {
    const { files, size, keptRevisions = 0, keptSize = 0 } = await cairn.du(parameter("folder"));
    return { files, sizeBytes: size, keptRevisions, keptBytes: keptSize };
  },

  settings: async (cairn, parameter) => viewOf(await cairn.folder(parameter("folder"))),
};

/** For a token that may only read. */
export const share: Work = async (cairn, parameter): Promise<LinkView> => {
  const expires = new Date(Date.now() + parseDuration(parameter("lifetime")));
  const link = await cairn.share(parameter("path"), { expires, revision: revisionIn(parameter("revision")) });
  const { pathname, search } = new URL(link.url);
  return { relativeUrl: pathname.slice(1) + search, expiresMs: link.expires.getTime() };
};

/** Each fails with `condition_failed` and a question if it could lose something, until it is `confirmed`. */
export const CHANGES: Record<string, Work> = {
  async upload(cairn, parameter, { body, headers }) {
    const path = parameter("path");
    validatePath(path);
    if (path.endsWith("/")) throw new CairnError("invalid", `${quote(path)} names a folder, and not a file.`);
    await refuseNameClash(cairn, path);
    const modified = new Date(Number(parameter("modified")) || Date.now());
    const fields = { contentType: mime.getType(extname(path)) ?? undefined, modified };
    await cairn.create(path, body, {
      ...fields,
      sizeHint: Number(headers["content-length"] ?? 0),
      ifAbsent: !parameter("confirmed"),
    });
    return {};
  },

  async restore(cairn, parameter) {
    const [path, revision] = [parameter("path"), revisionIn(parameter("revision"))];
    if (revision === undefined) throw new CairnError("invalid", "Name the revision to restore.");
    await cairn.restore(path, { revision });
    return {};
  },

  /** A setting that is not named stays as it is. */
  async "set-folder"(cairn, parameter, { query }): Promise<SettingsView> {
    const folder = parameter("folder");
    const before = await cairn.folder(folder);
    const changes: FolderChanges = {};
    for (const name of SETTING_NAMES) {
      const text = parameter(name).trim();
      if (query.has(name)) changes[FIELD_OF[name]] = text === "" ? null : parsed(name, text);
    }
    if (Object.keys(changes).length === 0) return viewOf(before);
    const loss = lossFrom(before, changes);
    if (loss && !parameter("confirmed")) throw new CairnError("condition_failed", loss);
    return viewOf(await cairn.setFolder(folder, changes));
  },
};

function revisionIn(text: string): bigint | undefined {
  if (/^\d{0,19}$/.test(text)) return text === "" ? undefined : BigInt(text);
  throw new CairnError("invalid", "A revision is a whole number.");
}

function parsed(name: SettingName, text: string): number {
  try {
    return parseSetting(name, text);
  } catch (error) {
    throw hasCode(error, "invalid")
      ? new CairnError("invalid", `The value of ${name} is wrong. ${error.message}`)
      : error;
  }
}

function lossFrom({ path, keepMs }: FolderSettings, changes: FolderChanges): string | undefined {
  const losses = [];
  if (changes.keepMs !== undefined && (changes.keepMs ?? 0) < (keepMs?.value ?? 0))
    losses.push(`History in ${quote(path)} that the new setting does not cover will be removed for good.`);
  if (changes.expireMs)
    losses.push(`Files in ${quote(path)} will be deleted once they are ${durationText(changes.expireMs)} old.`);
  if (changes.expireMs === null) losses.push(`Files in ${quote(path)} will expire if a folder above says so.`);
  return losses.join(" ") || undefined;
}

function viewOf(settings: FolderSettings): SettingsView {
  function describe(name: SettingName): SettingsView[SettingName] {
    const { value = 0, from } = settings[FIELD_OF[name]] ?? {};
    const text = value === 0 ? "off" : name === "quota" ? exactSize(value) : durationText(value);
    return from === settings.path ? { own: text } : { own: "", inherited: from ? `${text}, from ${from}` : text };
  }
  return { keep: describe("keep"), quota: describe("quota"), expire: describe("expire") };
}

/** It is read back, so it is not rounded. */
function exactSize(sizeBytes: number): string {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = units.findLastIndex((_, index) => sizeBytes % 1024 ** index === 0);
  return `${sizeBytes / 1024 ** power}${units[power]}`;
}
