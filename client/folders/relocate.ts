import { CairnError, hasCode, quote } from "../../core/errors.js";
import type { Cairn, CopyFolderOptions, Summary } from "../types/types.js";
import { StoredFolder } from "./clashes.js";
import { Job } from "./job.js";
import { asFolder, refuseLongPath, refuseNesting } from "./paths.js";
import type { Source } from "./sources.js";

type Action = "copy" | "move";

/**
 * Copies or moves a folder file by file. Each has the same destination on every run, so a second run finishes an
 * interrupted one.
 */
export function relocateFolder(
  cairn: Cairn,
  action: Action,
  source: Source,
  toPath: string,
  options: CopyFolderOptions,
): Promise<Summary> {
  const target = asFolder(toPath);
  if (!source.isGlob) refuseNesting(action, source.folder, target);
  const { skipExisting } = options;
  const destinationOf = (from: string): string => target + from.slice(source.folder.length);
  return Job.run(options, async (job) => {
    const { signal } = job;
    const files = job.taken(await source.list(signal), source.folder);
    if (source.isGlob) refuseOverlap(action, new Set(files.map(({ path }) => path)), destinationOf);
    const stored = await StoredFolder.toWriteIn(cairn, target, signal);
    await job.perform(
      files.map(({ path: from, size }) => ({
        path: from,
        copiedBytes: size,
        async run() {
          const path = destinationOf(from);
          refuseLongPath(path, from);
          stored.refuseClash(path);
          if (skipExisting && stored.files.has(path)) return "unchanged";
          try {
            const info = job.dryRun ? undefined : await cairn[action](from, path, { signal, ifAbsent: skipExisting });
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

/** A match that is replaced before its own turn would be lost. */
function refuseOverlap(action: Action, paths: ReadonlySet<string>, destinationOf: (from: string) => string): void {
  const overlap = [...paths].map(destinationOf).find((path) => paths.has(path));
  if (overlap !== undefined)
    throw new CairnError(
      "invalid",
      `${quote(overlap)} is both a match and a destination; ${action} the files elsewhere.`,
    );
}
