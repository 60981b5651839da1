import type { Command } from "commander";
import { abortable } from "../../core/async.js";
import { quote } from "../../core/errors.js";
import { withConnection } from "../arguments/connection.js";
import { destinationPath, hasScheme } from "../arguments/paths.js";
import { confirm } from "../terminal/confirm.js";
import { count, print, toJson } from "../terminal/output.js";
import { reported, summaryLine } from "../terminal/report.js";
import { guessContentType } from "./content-type.js";
import { type FileFlags, transferOptionsOf } from "./file-flags.js";
import { warnOfNoMatch } from "./operands.js";

interface SyncFlags extends FileFlags {
  delete?: boolean;
  maxDelete?: number;
  yes?: boolean;
}

export async function sync(from: string, to: string, flags: SyncFlags, command: Command): Promise<void> {
  if (hasScheme(to)) destinationPath(to);
  const asks = process.stdin.isTTY && process.stderr.isTTY && !flags.yes;
  await withConnection(command, async ({ cairn, signal }) => {
    const ask = (files: number): Promise<boolean> =>
      abortable(
        confirm(`${quote(from)} has no file. Delete ${count(files, "file")} from ${quote(to)}? [y/N] `),
        signal,
      );
    const summary = await reported(flags, signal, (options) =>
      cairn.sync(from, to, {
        ...options,
        ...transferOptionsOf(flags),
        delete: flags.delete,
        maxDelete: flags.maxDelete,
        contentTypeOf: guessContentType,
        confirmEmptySource: asks ? ask : undefined,
      }),
    );
    const { problems, ...counts } = summary;
    if (counts.files + counts.unchanged + problems.length === 0) warnOfNoMatch(from, flags);
    const skipped = problems.filter((problem) => problem.skipped).length;
    const json = { action: "summary", ...counts, skipped, failed: problems.length - skipped, dryRun: flags.dryRun };
    await print(flags.json ? toJson(json) : summaryLine(hasScheme(to) ? "upload" : "download", summary, flags));
  });
}
