// The second half of a download that deletes: the local files and folders that the cluster lacks.
import { lstat, rmdir, unlink } from "node:fs/promises";
import { quote, systemCode } from "../../core/errors.js";
import { localFailure } from "../local/failure.js";
import { type LocalItem, stampOf } from "../local/scan.js";
import type { SyncOptions } from "../types/types.js";
import { mayDelete } from "./delete-guards.js";
import type { Job, Task } from "./job.js";
import { foldersOf } from "./paths.js";

interface Target {
  readonly job: Job;
  readonly options: SyncOptions;
  /** In the cluster. */
  readonly folder: string;
  readonly root: string;
}

export function deletableFiles({ filter }: Job, extra: readonly LocalItem[]): LocalItem[] {
  return extra.filter(({ kind, name }) => (kind === "file" || kind === "link") && filter.takes(name));
}

/** What the filter leaves out is kept, as is what could never have been stored, and so are the folders above those. */
export async function deleteExtra(
  { job, options, folder, root }: Target,
  extra: readonly LocalItem[],
  stale: boolean,
): Promise<void> {
  const occupied = new Set<string>();
  const keep = ({ name }: LocalItem): void => foldersOf(name).forEach((above) => occupied.add(above));
  for (const item of extra) {
    const { local } = item;
    if (item.kind === "unreadable" && !job.filter.excludes(item.name)) job.fail(local, item.error);
    else if (!job.filter.takes(item.name)) keep(item);
    else if (item.kind === "special" || item.kind === "misnamed") {
      const why = item.kind === "special" ? `which is ${item.what}` : "whose name is not UTF-8";
      job.skip(local, `Kept ${quote(local)}, ${why}.`);
      keep(item);
    }
  }
  const files = deletableFiles(job, extra);
  const folders = extra.filter(({ kind, name }) => kind === "folder" && !occupied.has(name));
  if (files.length + folders.length === 0) return;
  if (!mayDelete(job, options, { target: root, stale, extraFiles: files.length })) return;
  await job.perform(files.map((item) => localDeletion(job, folder, item)));
  for (const item of folders.reverse()) await job.perform([localDeletion(job, folder, item)]);
}

function localDeletion(job: Job, folder: string, item: LocalItem): Task {
  const { name, local } = item;
  return {
    path: local,
    async run() {
      try {
        // It may have been edited since the scan, or be a download under another spelling of its name.
        if ("stamp" in item && stampOf(await lstat(local)) !== item.stamp) {
          job.skip(local, `Kept ${quote(local)}, which changed during the sync.`);
          return undefined;
        }
        if (!job.dryRun) await ("stamp" in item ? unlink(local) : rmdir(local));
        return { action: "delete", path: folder + name, local, size: "stamp" in item ? item.size : 0 };
      } catch (error) {
        if (systemCode(error) === "ENOENT" || systemCode(error) === "ENOTEMPTY") return undefined;
        throw localFailure("delete", local, error, item.kind);
      }
    },
  };
}
