import { compileGlob } from "../../core/glob.js";
import type { Cairn, FileInfo } from "../types/types.js";
import { contentsOfSource } from "./lookup.js";
import { asFolder, belowMatches } from "./paths.js";

/** The stored files that a call works on: those of a folder, or the matches of a glob. */
export interface Source {
  /** Their names are relative to this, at the destination and for a filter. */
  readonly folder: string;
  readonly isGlob: boolean;
  list(signal: AbortSignal): Promise<FileInfo[]>;
}

export function folderSource(cairn: Cairn, path: string): Source {
  const folder = asFolder(path);
  return { folder, isGlob: false, list: (signal) => contentsOfSource(cairn, folder, signal) };
}

/** With `recursive`, it also has everything in the folders that match. */
export function globSource(cairn: Cairn, pattern: string, recursive = false): Source {
  const { literal, prefix } = compileGlob(pattern);
  async function list(signal: AbortSignal): Promise<FileInfo[]> {
    const files = new Map<string, FileInfo>();
    // A pattern without wildcards lists a folder's children too, and those are not its matches.
    for await (const file of cairn.list(pattern, { signal, limit: literal ? 1 : undefined }))
      if (!literal || file.path === prefix) files.set(file.path, file);
    if (recursive) for await (const file of cairn.list(belowMatches(pattern), { signal })) files.set(file.path, file);
    return [...files.values()];
  }
  return { folder: prefix.slice(0, prefix.lastIndexOf("/") + 1), isGlob: true, list };
}
