import { resolve } from "node:path";
import type { Command } from "commander";
import { isFolder } from "../../client/folders/lookup.js";
import { inCluster, type Role } from "../../client/folders/side-error.js";
import type { SyncOptions } from "../../client/types/types.js";
import { abortable } from "../../core/async.js";
import { quote } from "../../core/errors.js";
import type { Connection } from "../arguments/connection.js";
import { destinationPath, localDestination } from "../arguments/paths.js";
import { syncSideOf } from "../arguments/sync-sides.js";
import { canAsk, confirm } from "../terminal/confirm.js";
import { count, print, toJson, warn } from "../terminal/output.js";
import { reported, summaryLine } from "../terminal/report.js";
import { guessContentType } from "./content-type.js";
import { type FileFlags, transferOptionsOf } from "./file-flags.js";
import { warnOfNoMatch } from "./operands.js";
import { refuseOwnPath } from "./pattern-paths.js";
import { withSyncConnections } from "./sync-connections.js";

interface SyncFlags extends FileFlags {
  delete?: boolean;
  maxDelete?: number;
  yes?: boolean;
}

export async function sync(from: string, to: string, flags: SyncFlags, command: Command): Promise<void> {
  const [source, target] = [syncSideOf(from), syncSideOf(to)];
  const isRoot = (target.isLocal ? resolve(localDestination(to)) : destinationPath(target.operand)) === "/";
  const patterns = transferOptionsOf(flags);
  await withSyncConnections(command, source, target, async (connection, other) => {
    const { cairn, signal } = connection;
    const apart = other !== connection;
    await refuseOwnPath(connection, flags.rules, [
      { ...source, hasFolder: apart ? folderTest(connection, "source") : undefined },
      { ...target, hasFolder: apart ? folderTest(other, "destination") : undefined },
    ]);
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
      cairn.sync(source.operand, target.operand, {
        ...options,
        ...patterns,
        destination: apart ? other.cairn : undefined,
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
    const verb = source.isLocal ? "upload" : target.isLocal ? "download" : "copy";
    await print(flags.json ? toJson(json) : summaryLine(verb, summary, flags));
  });
}

function folderTest({ cairn, signal }: Connection, role: Role): (path: string) => Promise<boolean> {
  return (path) =>
    isFolder(cairn, path, signal).catch((error: unknown) => {
      throw inCluster(role, error);
    });
}
