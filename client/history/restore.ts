import type { Entry } from "../../core/entry.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import { contextOf } from "../connection/contexts.js";
import { Operation } from "../connection/operation.js";
import { refuseNameClash, StoredFolder } from "../folders/clashes.js";
import { deletion } from "../folders/delete.js";
import { mayDelete } from "../folders/delete-guards.js";
import { Job, type Task } from "../folders/job.js";
import { asFolder, foldersOf, isMarker, parentOf, refuseLongPath } from "../folders/paths.js";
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
    const accounted = new Set([...plan.wanted.map((file) => file.path), ...plan.unknown].map(destinationOf));
    const isExtra = (file: Entry): boolean =>
      Boolean(options.delete) && !accounted.has(file.path) && takes(file.path, target);
    const extra = plan.present.filter(isExtra).map((file) => infoOf(file, false));
    async function deleteExtra(): Promise<void> {
      if (extra.length > 0 && mayDelete(job, {}, { target, stale, extraFiles: extra.length }))
        await job.perform(extra.map((file) => deletion(cairn, job, file, file.revision)));
    }
    // In their own place they go into history, and go first, since a quota may have no room beside them.
    if (source === target) await deleteExtra();

    for (const file of plan.unknown.filter((other) => takes(other, source)))
      job.fail(
        file,
        new CairnError("not_found", `History does not show what ${quote(file)} was at ${time}, so it was left alone.`),
      );
    const restoring: Restore = {
      ...{ job, plan, run, ifAbsent: options.at === undefined && options.revision === undefined },
      present: new Map(plan.present.map((file) => [file.path, file])),
      staying: new StoredFolder(plan.present.flatMap((file) => (isExtra(file) ? [] : infoOf(file, false)))),
    };
    const taken = plan.wanted.filter((file) => takes(file.path, source));
    const wanted = restoring.ifAbsent ? withoutClashes(job, taken) : taken;
    // Likewise, what frees room comes before what takes it.
    const grows = (file: Entry): boolean => file.size > (restoring.present.get(destinationOf(file.path))?.size ?? 0);
    for (const files of [wanted.filter((file) => !grows(file)), wanted.filter(grows)])
      await job.perform(files.map((file) => restoreTask(restoring, file)));

    if (source === target) return;
    // Elsewhere a file can be called extra only by a whole history of the folder that it would have been in.
    for (const folder of new Set(extra.map((file) => source + parentOf(file.path).slice(target.length)))) {
      const gap = await run((operation) => findGap(operation, folder, options.at));
      if (gap)
        return job.fail(
          folder,
          new CairnError("invalid", `Nothing was deleted, because ${quote(folder)} may have had more: ${gap}.`),
        );
    }
    await deleteExtra();
  });
}

/** A name may have been a file at one time and a folder at another. The later of the two comes back. */
function withoutClashes(job: Job, deleted: readonly Entry[]): Entry[] {
  const [files, folders] = [new Set<string>(), new Set<string>()];
  const clashing = new Set<Entry>();
  for (const file of deleted.toSorted((a, b) => Number(b.revision - a.revision))) {
    const above = foldersOf(file.path);
    if (
      (!file.path.endsWith("/") && folders.has(`${file.path}/`)) ||
      above.some((folder) => files.has(folder.slice(0, -1)))
    ) {
      job.skip(file.path, `Skipped ${quote(file.path)}, whose place a later file or folder has; restore it elsewhere.`);
      clashing.add(file);
      continue;
    }
    if (!file.path.endsWith("/")) files.add(file.path);
    for (const folder of above) folders.add(folder);
  }
  return deleted.filter((file) => !clashing.has(file));
}

function restoreTask({ job, plan, run, present, staying, ifAbsent }: Restore, file: Entry): Task {
  const { path: from, revision, size } = file;
  const path = plan.destinationOf(from);
  const live = present.get(path);
  return {
    path: from,
    copiedBytes: size,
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
