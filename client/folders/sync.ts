import { CairnError } from "../../core/errors.js";
import type { Cairn, Summary, SyncOptions } from "../types/types.js";
import { downloadFolder } from "./download.js";
import { uploadFolder } from "./upload.js";

const SCHEME = "cairn:";

export function sync(cairn: Cairn, from: string, to: string, options: SyncOptions): Promise<Summary> {
  const [source, target] = [clusterSide(from), clusterSide(to)];
  const mode = options.delete ? "changed-then-delete" : "changed";
  if (source === undefined && target !== undefined) return uploadFolder(cairn, from, target, options, mode);
  if (source !== undefined && target === undefined) return downloadFolder(cairn, source, to, options, mode);
  throw new CairnError("invalid", `One side of a sync must be a local folder, and the other ${SCHEME}/path.`);
}

function clusterSide(side: string): string | undefined {
  if (typeof side !== "string" || !side.startsWith(SCHEME)) return undefined;
  const path = side.slice(SCHEME.length);
  // An unset variable must not turn into the root.
  if (path === "") throw new CairnError("invalid", `The path after "${SCHEME}" is empty; name a folder.`);
  if (path.startsWith("//"))
    throw new CairnError("invalid", `Write the cluster's side with one slash: ${SCHEME}/path.`);
  return path.startsWith("/") ? path : `/${path}`;
}
