import { CairnError, hasCode } from "../../core/errors.js";
import type { Cairn, CallOptions, FileInfo } from "../types/types.js";
import { refuseNameClash } from "./clashes.js";
import { asFolder } from "./paths.js";

export async function makeFolder(cairn: Cairn, path: string, { signal }: CallOptions): Promise<FileInfo> {
  const folder = asFolder(path);
  if (folder === "/") throw new CairnError("invalid", 'The folder "/" is always there; name another.');
  await refuseNameClash(cairn, folder, signal);
  // Any path can hold content, even one that ends in "/", and that must not be replaced.
  return cairn.create(folder, "", { signal, ifAbsent: true }).catch((error: unknown) => {
    if (hasCode(error, "condition_failed")) return cairn.stat(folder, { signal });
    throw error;
  });
}
