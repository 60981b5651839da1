import type { Entry } from "../../core/entry.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import { contextOf } from "../connection/contexts.js";
import { Operation } from "../connection/operation.js";
import { refuseNameClash, StoredFolder } from "../folders/clashes.js";
import { deletion } from "../folders/delete.js";
import { mayDelete } from "../folders/delete-guards.js";
import { Job, type Task } from "../folders/job.js";
import { asFolder, isMarker, parentOf, refuseLongPath } from "../folders/paths.js";
import { infoOf } from "../types/file-info.js";
import type { Cairn, RestoreOptions, Summary } from "../types/types.js";
import { isRestored, restoreFile } from "./restore-file.js";
import { findGap, planRestore, type RestorePlan } from "./restore-plan.js";

interface Restore {
  readonly job: Job;
  readonly plan: RestorePlan;
  readonly run: <T>(work: (operation: Operation) => Promise<T>) => Promise<T>;
  /** By path. */
  readonly present: ReadonlyMap<string, Entry>;
  /** The live files that are not about to be deleted. */
  readonly staying: StoredFolder;
  /** To undelete replaces nothing. */
  readonly ifAbsent: boolean;
}

export function restore(cairn: Cairn, path: string, options: RestoreOptions): Promise<Summary> {
  return Job.run(options, async (job) => {
    const run: Restore["run"] = (work) => Operation.run(contextOf(cairn), job.signal, work);
    const plan = await run((operation) => planRestore(operation, path, options));
    const { destination, destinationOf, gap, stale } = plan;
    if (options.to !== undefined) await refuseNameClash(cairn, destination, job.signal);
    const takes = (file: string, folder: string): boolean =>
      job.filter.takes(file.startsWith(folder) ? file.slice(folder.length) : file.slice(file.lastIndexOf("/") + 1));
    const [source, target] = [asFolder(path), asFolder(options.to ?? path)];

    const time = options.at?.toJSON();
    if (gap && time) job.skip(path, `Files that ${quote(path)} had at ${time} may be missing, since ${gap}.`);
    for (const file of plan.unknown.filter((other) => takes(other, source)))
      job.fail(file, new CairnError("not_found", `History does not show what ${quote(file)} was at ${time}.`));

    const accounted = new Set([...plan.wanted.map((file) => file.path), ...plan.unknown].map(destinationOf));
    const isExtra = (file: Entry): boolean =>
      Boolean(options.delete) && !accounted.has(file.path) && takes(file.path, target);
    const extra = plan.present.filter(isExtra).map((file) => infoOf(file, false));
    const restoring: Restore = {
      ...{ job, plan, run, ifAbsent: options.at === undefined && options.revision === undefined },
      present: new Map(plan.present.map((file) => [file.path, file])),
      staying: new StoredFolder(plan.present.flatMap((file) => (isExtra(file) ? [] : infoOf(file, false)))),
    };
    await job.perform(plan.wanted.flatMap((file) => (takes(file.path, source) ? restoreTask(restoring, file) : [])));

    if (extra.length === 0) return;
    // In its own place, each file's history says whether it was there. Elsewhere only a whole history of its folder can.
    const folders = source === target ? [] : extra.map((file) => source + parentOf(file.path).slice(target.length));
    for (const folder of new Set(folders)) {
      const gap = await run((operation) => findGap(operation, folder, options.at));
      if (gap)
        return job.fail(
          folder,
          new CairnError("invalid", `Nothing was deleted, for the sake of ${quote(folder)}: ${gap}.`),
        );
    }
    if (mayDelete(job, {}, { target, stale, extraFiles: extra.length }))
      await job.perform(extra.map((file) => deletion(cairn, job, file, file.revision)));
  });
}

function restoreTask({ job, plan, run, present, staying, ifAbsent }: Restore, file: Entry): Task {
  const { path: from, revision, size } = file;
  const path = plan.destinationOf(from);
  const live = present.get(path);
  return {
    path: from,
    async run() {
      refuseLongPath(path, from);
      if (live && !plan.stale && (await run((operation) => isRestored(operation, live, file))))
        return isMarker(file) ? undefined : "unchanged";
      if (!live) staying.refuseClash(path);
      try {
        const copy = job.dryRun ? undefined : await run((operation) => restoreFile(operation, file, path, ifAbsent));
        const info = copy && infoOf(copy, false);
        return isMarker(file)
          ? { action: "mkdir", path, size, info }
          : { action: "copy", from, revision, path, size, info };
      } catch (error) {
        if (!hasCode(error, "condition_failed") || error.outcomeUnknown) throw error;
        job.skip(path, `Left ${quote(path)} alone, which exists.`);
        return undefined;
      }
    },
  };
}
