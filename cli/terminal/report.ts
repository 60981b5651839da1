import type { Change, FolderOptions, Problem, Summary } from "../../client/types/types.js";
import { count, printNow, showPath, showSize, toJson, warn } from "./output.js";
import { withProgress } from "./progress.js";

export interface ReportFlags {
  json?: boolean;
  dryRun?: boolean;
  verbose?: boolean;
}

const DONE = {
  upload: "uploaded",
  download: "downloaded",
  copy: "copied",
  move: "moved",
  delete: "deleted",
  restore: "restored",
};

export type Verb = keyof typeof DONE;

/** Runs a call on many files, and tells of its progress, its changes and its problems. */
export function reported(
  flags: ReportFlags,
  signal: AbortSignal,
  call: (options: FolderOptions) => Promise<Summary>,
): Promise<Summary> {
  return withProgress((onProgress) =>
    call({
      signal,
      dryRun: flags.dryRun,
      onProgress,
      onChange: (change) => reportChange(change, flags),
      onProblem: (problem) => reportProblem(problem, flags),
    }),
  );
}

export function reportChange(
  { info, revision: fromRevision, ...change }: Change,
  { json, dryRun, verbose }: ReportFlags,
): void {
  const { action, path, from, local } = change;
  if (json)
    return printNow(
      toJson({ ...change, fromRevision, ...info, deleted: action === "delete" ? !dryRun : undefined, dryRun }),
    );
  if (!dryRun && !verbose) return;
  const names = {
    upload: [local, path],
    download: [path, local],
    copy: [from, path],
    move: [from, path],
    delete: [local ?? path],
    mkdir: [local ?? path],
  }[action];
  const verb = fromRevision === undefined ? action : `restore revision ${fromRevision} of`;
  const shown = fromRevision !== undefined && from === path ? [path] : names;
  printNow(`${dryRun ? "would " : ""}${verb} ${shown.map((name = "") => showPath(name)).join(" -> ")}`);
}

function reportProblem({ path, message, skipped }: Problem, { json }: ReportFlags): void {
  warn(message);
  if (json) printNow(toJson({ action: skipped ? "skip" : "fail", path, message }));
  if (!skipped) process.exitCode ||= 1;
}

export function summaryLine(verb: Verb, summary: Summary, { dryRun }: ReportFlags): string {
  const { files, bytes, unchanged, deleted, problems } = summary;
  const skipped = problems.filter((problem) => problem.skipped).length;
  const amount = verb === "delete" ? count(deleted, "file") : `${count(files, "file")} (${showSize(bytes)})`;
  return [
    `${amount} ${dryRun ? "would be " : ""}${DONE[verb]}`,
    unchanged > 0 && `${unchanged} unchanged`,
    verb !== "delete" && deleted > 0 && `${deleted} ${dryRun ? "would be " : ""}deleted`,
    skipped > 0 && `${skipped} skipped`,
    problems.length > skipped && count(problems.length - skipped, "failure"),
  ]
    .filter(Boolean)
    .join(", ");
}

/** Prints the summary line, but only to a terminal. Scripts have --json. */
export function summarize(verb: Verb, summary: Summary, flags: ReportFlags): void {
  if (process.stdout.isTTY && !flags.json) printNow(summaryLine(verb, summary, flags));
}
