// What keeps a sync from deleting files that only look extra, and could be the only copies.
import { CairnError } from "../../core/errors.js";
import type { SyncOptions } from "../types/types.js";
import type { Job } from "./job.js";

/** A source without a file is more often a disk that is not mounted than a wish to delete everything. */
export async function confirmEmptySource(
  options: SyncOptions,
  { sourceFiles, extraFiles }: { sourceFiles: number; extraFiles: number },
): Promise<void> {
  if (sourceFiles > 0 || extraFiles === 0 || options.dryRun || extraFiles > (options.maxDelete ?? Infinity)) return;
  if (options.confirmEmptySource && !(await options.confirmEmptySource(extraFiles)))
    throw new CairnError("condition_failed", "Nothing was changed, because the source has no file.");
}

/** If the extra files of `target` may not be deleted, it says why as a failure of the job. */
export function mayDelete(
  job: Job,
  { maxDelete = Infinity }: SyncOptions,
  { target, stale, extraFiles }: { target: string; stale: boolean; extraFiles: number },
): boolean {
  const refuse = (code: "unavailable" | "invalid", cause: string): void =>
    job.fail(target, new CairnError(code, `Nothing was deleted, because ${cause}.`));
  if (stale) refuse("unavailable", "stores are away; bring them back");
  else if (job.hasFailed) refuse("invalid", "some files failed; mend those first");
  else if (extraFiles > maxDelete)
    refuse(
      "invalid",
      `the source lacks ${extraFiles} of the files and the limit is ${maxDelete}; check it, or raise the limit`,
    );
  return !job.hasFailed;
}
