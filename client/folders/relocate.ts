import { CairnError, hasCode, quote } from "../../core/errors.js";
import type { Cairn, FolderOptions, Summary } from "../types/types.js";
import { StoredFolder } from "./clashes.js";
import { Job } from "./job.js";
import { contentsOfSource } from "./lookup.js";
import { asFolder, refuseLongPath } from "./paths.js";

/**
 * Copies or moves a folder file by file. Each has the same destination on every run, so a second run finishes an
 * interrupted one.
 */
export function relocateFolder(
  cairn: Cairn,
  action: "copy" | "move",
  fromPath: string,
  toPath: string,
  options: FolderOptions,
): Promise<Summary> {
  const [source, target] = [asFolder(fromPath), asFolder(toPath)];
  if (source === target)
    throw new CairnError("invalid", `${quote(source)} is both the source and the destination; name another.`);
  if (source.startsWith(target) || target.startsWith(source))
    throw new CairnError(
      "invalid",
      `One of ${quote(source)} and ${quote(target)} lies inside the other; ${action} the folder elsewhere.`,
    );
  return Job.run(options, async (job) => {
    const { signal } = job;
    const files = await contentsOfSource(cairn, source, signal);
    const stored = await StoredFolder.toWriteIn(cairn, target, signal);
    await job.perform(
      files.map(({ path: from, size }) => ({
        path: from,
        async run() {
          const path = target + from.slice(source.length);
          refuseLongPath(path, from);
          stored.refuseClash(path);
          try {
            const info = job.dryRun ? undefined : await cairn[action](from, path, { signal });
            return { action, from, path, size: info?.size ?? size, info };
          } catch (error) {
            // It has gone since the listing, perhaps by the last delete of an interrupted run.
            if (hasCode(error, "not_found")) return undefined;
            throw error;
          }
        },
      })),
    );
  });
}
