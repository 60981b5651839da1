import { resolve } from "node:path";
import type { Command } from "commander";
import type { SyncOptions } from "../../client/types/types.js";
import { abortable } from "../../core/async.js";
import { quote } from "../../core/errors.js";
import { pathAfterScheme } from "../../core/scheme.js";
import { withConnection } from "../arguments/connection.js";
import { destinationPath, hasScheme, localDestination } from "../arguments/paths.js";
import { canAsk, confirm } from "../terminal/confirm.js";
import { count, print, toJson, warn } from "../terminal/output.js";
import { reported, summaryLine } from "../terminal/report.js";
import { guessContentType } from "./content-type.js";
import { type FileFlags, transferOptionsOf } from "./file-flags.js";
import { warnOfNoMatch } from "./operands.js";
import { refuseOwnPath } from "./pattern-paths.js";

interface SyncFlags extends FileFlags {
  delete?: boolean;
  maxDelete?: number;
  yes?: boolean;
}

export async function sync(from: string, to: string, flags: SyncFlags, command: Command): Promise<void> {
  const isRoot = hasScheme(to) ? destinationPath(to) === "/" : resolve(localDestination(to)) === "/";
  const patterns = transferOptionsOf(flags);
  await withConnection(command, async (connection) => {
    const { cairn, signal } = connection;
    const sides = [from, to].map((side) => ({ path: pathAfterScheme(side) ?? side, isLocal: !hasScheme(side) }));
    await refuseOwnPath(connection, flags.rules, sides);
    // Either is more often a disk that is not mounted, or a variable that is not set, than a wish.
    const confirmDelete: SyncOptions["confirmDelete"] = ({ sourceFiles, extraFiles }) => {
      if (flags.yes || !(sourceFiles === 0 || (isRoot && extraFiles > sourceFiles))) return true;
      const doubt = sourceFiles === 0 ? `${quote(from)} has no file` : `${quote(to)} is the root`;
      const files = `${count(extraFiles, "file")} from ${quote(to)}`;
      if (canAsk()) return abortable(confirm(`${doubt}. Delete ${files}? [y/N] `), signal);
      warn(`${doubt}, and the sync deletes ${files}; --max-delete would prevent that.`);
      return true;
    };
    const summary = await reported(flags, signal, (options) =>
      cairn.sync(from, to, {
        ...options,
        ...patterns,
        delete: flags.delete,
        maxDelete: flags.maxDelete,
        contentTypeOf: guessContentType,
        confirmDelete,
      }),
    );
    const { problems, ...counts } = summary;
    if (counts.files + counts.unchanged + problems.length === 0) warnOfNoMatch(from, flags);
    const skipped = problems.filter((problem) => problem.skipped).length;
    const json = { action: "summary", ...counts, skipped, failed: problems.length - skipped, dryRun: flags.dryRun };
    await print(flags.json ? toJson(json) : summaryLine(hasScheme(to) ? "upload" : "download", summary, flags));
  });
}
