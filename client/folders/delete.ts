import { CairnError, hasCode } from "../../core/errors.js";
import { compileGlob } from "../../core/glob.js";
import type { Cairn, DeleteGlobOptions, FileInfo, FolderOptions, Summary } from "../types/types.js";
import { Job, type Task } from "./job.js";
import { contentsOfSource } from "./lookup.js";
import { asFolder } from "./paths.js";

export function deleteFolder(cairn: Cairn, path: string, options: FolderOptions): Promise<Summary> {
  refuseRoot(path);
  return Job.run(options, async (job) => {
    const files = await contentsOfSource(cairn, asFolder(path), job.signal);
    await job.perform(files.map((file) => deletion(cairn, job, file)));
  });
}

export function deleteGlob(cairn: Cairn, pattern: string, options: DeleteGlobOptions): Promise<Summary> {
  const glob = compileGlob(pattern);
  if (glob.literal) refuseRoot(glob.prefix);
  return Job.run(options, async (job) => {
    const { signal } = job;
    const files = new Map<string, FileInfo>();
    // A pattern without wildcards lists a folder's children too, and those are not its matches.
    for await (const file of cairn.list(pattern, { signal, limit: glob.literal ? 1 : undefined }))
      if (!glob.literal || file.path === glob.prefix) files.set(file.path, file);
    if (options.recursive) for await (const file of cairn.list(below(pattern), { signal })) files.set(file.path, file);
    await job.perform([...files.values()].map((file) => deletion(cairn, job, file)));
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

function below(pattern: string): string {
  // A final backslash stands for itself, and must not come to escape the slash.
  const closed = pattern.replace(/\\.?/gsu, (escape) => (escape === "\\" ? "\\\\" : escape));
  return closed.endsWith("/") ? `${closed}**` : `${closed}/**`;
}

/** An unset variable in "$folder/" must not empty the cluster. */
function refuseRoot(path: string): void {
  if (path === "/")
    throw new CairnError("invalid", 'Deleting "/" would delete every file; to do that, use the glob "/**".');
}
