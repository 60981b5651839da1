import type { Cairn, CallOptions, FileInfo, Usage } from "../types/types.js";
import { fileAt, nothingAt } from "./lookup.js";
import { allIn, asFolder, isMarker } from "./paths.js";

export async function usageOf(cairn: Cairn, path: string, { signal }: CallOptions): Promise<Usage> {
  const folder = asFolder(path);
  const usage = { path, files: 0, size: 0, stale: false };
  let found = path === "/";
  function add(file: FileInfo): void {
    found = true;
    usage.files += isMarker(file) ? 0 : 1;
    usage.size += file.size;
    usage.stale ||= file.stale;
  }
  for await (const file of cairn.list(allIn(folder), { signal })) add(file);
  const file = await fileAt(cairn, path, signal);
  if (file && path !== folder) add(file);
  if (!found) throw nothingAt(path);
  return usage;
}
