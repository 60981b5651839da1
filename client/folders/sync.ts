import { CairnError } from "../../core/errors.js";
import { pathAfterScheme, SCHEME } from "../../core/scheme.js";
import type { Cairn, Summary, SyncOptions } from "../types/types.js";
import { downloadFolder } from "./download.js";
import { folderSource } from "./sources.js";
import { uploadFolder } from "./upload.js";

export function sync(cairn: Cairn, from: string, to: string, options: SyncOptions): Promise<Summary> {
  const [source, target] = [pathAfterScheme(from), pathAfterScheme(to)];
  const { maxDelete = 0 } = options;
  if (!Number.isSafeInteger(maxDelete) || maxDelete < 0)
    throw new CairnError("invalid", "maxDelete must be a whole number, 0 or more.");
  const mode = options.delete ? "changed-then-delete" : "changed";
  if (source === undefined && target !== undefined) return uploadFolder(cairn, from, target, options, mode);
  if (source !== undefined && target === undefined)
    return downloadFolder(cairn, folderSource(cairn, source), to, options, mode);
  throw new CairnError("invalid", `One side of a sync must be a local folder, and the other ${SCHEME}/path.`);
}
