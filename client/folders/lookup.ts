import { CairnError, quote } from "../../core/errors.js";
import { MAX_PATH_BYTES } from "../../core/limits.js";
import { escapeGlob } from "../../core/path.js";
import type { Cairn, FileInfo } from "../types/types.js";
import { allIn, asFolder } from "./paths.js";

/** Whether a marker or any file lies below this path. */
export async function isFolder(cairn: Cairn, path: string, signal?: AbortSignal, stale = false): Promise<boolean> {
  const folder = asFolder(path);
  if (Buffer.byteLength(folder) > MAX_PATH_BYTES) return false;
  for await (const _ of cairn.list(allIn(folder), { signal, stale, partial: true, limit: 1 })) return true;
  return false;
}

/**
 * The file at exactly this path. It uses a listing because, unlike a stat, that can report a missing file from a
 * partial view.
 */
export async function fileAt(cairn: Cairn, path: string, signal?: AbortSignal): Promise<FileInfo | undefined> {
  for await (const item of cairn.list(escapeGlob(path), { signal, partial: true, limit: 1 }))
    if (item.path === path) return item;
  return undefined;
}

/** Every file below a folder. It does not accept a partial view. */
export async function contentsOf(cairn: Cairn, folder: string, signal: AbortSignal): Promise<FileInfo[]> {
  const files: FileInfo[] = [];
  for await (const file of cairn.list(allIn(folder), { signal })) files.push(file);
  return files;
}

/** Like `contentsOf`, but fails if there is nothing, so that a mistyped source is not taken for an empty folder. */
export async function contentsOfSource(cairn: Cairn, folder: string, signal: AbortSignal): Promise<FileInfo[]> {
  const files = await contentsOf(cairn, folder, signal);
  return files.length > 0 ? files : refuseMissingSource(cairn, folder, signal);
}

/** Says why a folder's listing was empty. */
export async function refuseMissingSource(cairn: Cairn, folder: string, signal: AbortSignal): Promise<never> {
  if (folder === "/") throw new CairnError("not_found", "The cluster holds no files.");
  const path = folder.slice(0, -1);
  if (await fileAt(cairn, path, signal)) throw new CairnError("invalid", `${quote(path)} is a file; name a folder.`);
  throw nothingAt(path);
}

export function nothingAt(path: string): CairnError {
  return new CairnError("not_found", `There is no file or folder at ${quote(path)}.`);
}
