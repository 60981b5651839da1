import type { Entry } from "../core/entry.js";
import type { FileInfo } from "./types.js";

export function infoOf({ path, size, revision, version, modifiedMs, checksum }: Entry, stale: boolean): FileInfo {
  return { path, size, revision, version, modified: new Date(modifiedMs), checksum, stale };
}
