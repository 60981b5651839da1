import { CairnError } from "../../core/errors.js";
import { pathAfterScheme, SCHEME } from "../../core/scheme.js";
import { contextOf } from "../connection/contexts.js";
import type { Cairn, Summary, SyncOptions } from "../types/types.js";
import { downloadFolder } from "./download.js";
import { folderSource } from "./sources.js";
import { syncStored } from "./sync-stored.js";
import { uploadFolder } from "./upload.js";

export function sync(cairn: Cairn, from: string, to: string, options: SyncOptions): Promise<Summary> {
  const [source, target] = [pathAfterScheme(from), pathAfterScheme(to)];
  const { maxDelete = 0, destination } = options;
  if (!Number.isSafeInteger(maxDelete) || maxDelete < 0)
    throw new CairnError("invalid", "maxDelete must be a whole number, 0 or more.");
  if (destination !== undefined) {
    contextOf(destination);
    if (target === undefined)
      throw new CairnError("invalid", `With a destination, the folder to sync to must be ${SCHEME}/path.`);
  }
  if (source !== undefined && target !== undefined) return syncStored(cairn, source, target, options);
  const mode = options.delete ? "changed-then-delete" : "changed";
  if (target !== undefined) return uploadFolder(destination ?? cairn, from, target, options, mode);
  if (source !== undefined) return downloadFolder(cairn, folderSource(cairn, source), to, options, mode);
  throw new CairnError("invalid", `At least one side of a sync must be in a cluster; write it as ${SCHEME}/path.`);
}
