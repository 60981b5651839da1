import type { Command } from "commander";
import { CairnError } from "../../core/errors.js";
import { refuseOverriddenProfile } from "../arguments/connect-options.js";
import { withConnection } from "../arguments/connection.js";
import { clusterPath, destinationPath } from "../arguments/paths.js";
import { hasWildcard, withHint } from "../files/explain.js";
import type { FileFlags } from "../files/file-flags.js";
import { runOnMany } from "../files/operands.js";
import { pastOptionsOf } from "../files/past.js";

interface RestoreFlags extends FileFlags {
  to?: string;
  delete?: boolean;
}

export async function restore(target: string, flags: RestoreFlags, command: Command): Promise<void> {
  const path = clusterPath(target);
  const to =
    flags.to === undefined ? undefined : destinationPath(flags.to, 'begin it with "/", and fetch it with "cairn get"');
  if (flags.delete && flags.at === undefined)
    throw new CairnError("invalid", "--delete removes the files that were not there at some time; add --at.");
  const forRevision = flags.revision === undefined ? undefined : "--revision takes the path of one file";
  const hint = hasWildcard(path) ? "for a pattern, name the folder and add --include" : forRevision;
  refuseOverriddenProfile(command);
  await withConnection(command, async (connection) => {
    await runOnMany("restore", path, flags, connection, (options) =>
      connection.cairn.restore(path, { ...options, ...pastOptionsOf(flags), to, delete: flags.delete }),
    ).catch(withHint(hint));
  });
}
