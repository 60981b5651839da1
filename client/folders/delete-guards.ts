// What keeps a sync from deleting files that only look extra, and could be the only copies.
import { CairnError } from "../../core/errors.js";
import type { SyncOptions } from "../types/types.js";
import type { Job } from "./job.js";
import type { Role } from "./side-error.js";

interface Deletes {
  readonly target: string;
  readonly stale: boolean;
  /** Which of two clusters gave the stale listing. */
  readonly staleIn?: Role;
  readonly extraFiles: number;
}

export async function confirmDelete(
  options: SyncOptions,
  counts: { sourceFiles: number; extraFiles: number },
): Promise<void> {
  if (counts.extraFiles === 0 || options.dryRun || counts.extraFiles > (options.maxDelete ?? Infinity)) return;
  if (options.confirmDelete && !(await options.confirmDelete(counts)))
    throw new CairnError("condition_failed", "Nothing was changed, because the deletes were not confirmed.");
}

/** If the extra files of `target` may not be deleted, it says why as a failure of the job. */
export function mayDelete(
  job: Job,
  { maxDelete = Infinity }: SyncOptions,
  { target, stale, staleIn, extraFiles }: Deletes,
): boolean {
  const refuse = (code: "unavailable" | "invalid", cause: string): void =>
    job.fail(target, new CairnError(code, `Nothing was deleted, because ${cause}.`));
  if (stale) refuse("unavailable", `stores ${staleIn ? `of the ${staleIn} cluster ` : ""}are away; bring them back`);
  else if (job.hasFailed) refuse("invalid", "some files failed; mend those first");
  else if (extraFiles > maxDelete)
    refuse(
      "invalid",
      `the source lacks ${extraFiles} of the files and the limit is ${maxDelete}; check it, or raise the limit`,
    );
  return !job.hasFailed;
}
