import type { Cairn } from "../client/types.js";
import { CairnError, quote } from "../core/errors.js";
import { MAX_PATH_BYTES } from "../core/limits.js";
import { escapeGlob } from "../core/path.js";

/** Whether any file lies below this path. */
export async function isFolder(cairn: Cairn, path: string, signal: AbortSignal): Promise<boolean> {
  const folder = path.endsWith("/") ? path : `${path}/`;
  if (Buffer.byteLength(folder) > MAX_PATH_BYTES) return false;
  for await (const _ of cairn.list(escapeGlob(folder), { signal, partial: true })) return true;
  return false;
}

/** The cluster would hold both a file and a folder of one name, but no local disk could. */
export async function refuseNameClash(cairn: Cairn, path: string, signal: AbortSignal): Promise<void> {
  const ancestors = [...path.matchAll(/(?<=[^/])\//g)].map(({ index }) => path.slice(0, index));
  const [folder, ...files] = await Promise.all([
    isFolder(cairn, path, signal),
    ...ancestors.map((ancestor) => isFile(cairn, ancestor, signal)),
  ]);
  if (folder) throw new CairnError("invalid", `${quote(path)} is a folder; end it with "/" to put the file inside.`);
  const file = ancestors[files.indexOf(true)];
  if (file !== undefined)
    throw new CairnError("invalid", `${quote(file)} is a file, so it cannot hold ${quote(path)}; choose another path.`);
}

/** A listing and not a stat, because it also answers from a partial view. */
async function isFile(cairn: Cairn, path: string, signal: AbortSignal): Promise<boolean> {
  for await (const item of cairn.list(escapeGlob(path), { signal, partial: true })) return item.path === path;
  return false;
}
