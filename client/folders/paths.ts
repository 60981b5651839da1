import { CairnError, quote } from "../../core/errors.js";
import { MAX_PATH_BYTES } from "../../core/limits.js";
import { escapeGlob, validatePath } from "../../core/path.js";

/** The path with a final "/", which is also that of the folder's marker. */
export function asFolder(path: string): string {
  validatePath(path);
  return path.endsWith("/") ? path : `${path}/`;
}

/** A glob for a folder's marker and all that is below it. */
export function allIn(folder: string): string {
  return `${escapeGlob(folder)}**`;
}

/** A glob for all that is below the folders which `pattern` matches. */
export function belowMatches(pattern: string): string {
  // A final backslash stands for itself, and must not come to escape the slash.
  const closed = pattern.replace(/\\.?/gsu, (escape) => (escape === "\\" ? "\\\\" : escape));
  return closed.endsWith("/") ? `${closed}**` : `${closed}/**`;
}

/** With its final "/". A folder's marker lies in that folder. */
export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf("/") + 1);
}

export function isMarker({ path, size }: { path: string; size: number }): boolean {
  return size === 0 && path.endsWith("/");
}

/** The folders that a path or a relative name lies in, outermost first, each with its final "/". */
export function foldersOf(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index + 1));
}

/** Checks the length with an error that names the source, so that the user can tell which of many files is at fault. */
export function refuseLongPath(path: string, source: string): void {
  if (Buffer.byteLength(path) > MAX_PATH_BYTES)
    throw new CairnError("invalid", `The path for ${quote(source)} would be over ${MAX_PATH_BYTES} bytes; shorten it.`);
}

/** Whether two folders are the same, or one lies inside the other. */
export function areNested(folder: string, other: string): boolean {
  return folder.startsWith(other) || other.startsWith(folder);
}

export function refuseNesting(action: "copy" | "move" | "sync" | "restore", source: string, target: string): void {
  if (source === target)
    throw new CairnError("invalid", `${quote(source)} is both the source and the destination; name another.`);
  if (areNested(source, target))
    throw new CairnError(
      "invalid",
      `One of ${quote(source)} and ${quote(target)} lies inside the other; ${action} the folder elsewhere.`,
    );
}
