import { CairnError, hasCode } from "../../core/errors.js";
import { compileGlob } from "../../core/glob.js";
import type { Cairn, DeleteGlobOptions, FileInfo, FolderOptions, Summary } from "../types/types.js";
import { Job, type Task } from "./job.js";
import { folderSource, globSource, type Source } from "./sources.js";

export function deleteFolder(cairn: Cairn, path: string, options: FolderOptions): Promise<Summary> {
  refuseRoot(path);
  return deleteAll(cairn, folderSource(cairn, path), options);
}

export function deleteGlob(cairn: Cairn, pattern: string, options: DeleteGlobOptions): Promise<Summary> {
  const glob = compileGlob(pattern);
  if (glob.literal) refuseRoot(glob.prefix);
  return deleteAll(cairn, globSource(cairn, pattern, options.recursive), options);
}

function deleteAll(cairn: Cairn, source: Source, options: FolderOptions): Promise<Summary> {
  return Job.run(options, async (job) => {
    const files = job.taken(await source.list(job.signal), source.folder);
    await job.perform(files.map((file) => deletion(cairn, job, file)));
  });
}

export function deletion(cairn: Cairn, job: Job, { path, size }: FileInfo, ifRevision?: bigint): Task {
  return {
    path,
    async run() {
      try {
        if (!job.dryRun) await cairn.delete(path, { signal: job.signal, ifRevision });
        return { action: "delete", path, size };
      } catch (error) {
        if (hasCode(error, "not_found")) return undefined;
        throw error;
      }
    },
  };
}

/** An unset variable in "$folder/" must not empty the cluster. */
function refuseRoot(path: string): void {
  if (path === "/")
    throw new CairnError("invalid", 'Deleting "/" would delete every file; to do that, use the glob "/**".');
}
