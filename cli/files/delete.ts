import type { Command } from "commander";
import { fileAt, isFolder, nothingAt } from "../../client/folders/lookup.js";
import { allIn, asFolder, isMarker } from "../../client/folders/paths.js";
import type { FileInfo } from "../../client/types/types.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import { type Connection, withConnection } from "../arguments/connection.js";
import { clusterPath } from "../arguments/paths.js";
import * as values from "../arguments/values.js";
import { reportFailure } from "../terminal/exit.js";
import { reportChange, reported, summarize } from "../terminal/report.js";
import { type FileFlags, refuseSingleFileFlags } from "./file-flags.js";

interface DeleteFlags extends FileFlags {
  glob?: boolean;
}

export async function remove(targets: string[], flags: DeleteFlags, command: Command): Promise<void> {
  const paths = targets.map(clusterPath);
  if (flags.ifRevision !== undefined && (paths.length > 1 || flags.glob))
    throw new CairnError("invalid", "--if-revision is for one file; name just that one.");
  await withConnection(command, async (connection) => {
    for (const path of paths) {
      try {
        await (flags.glob ? removeMatches : removePath)(connection, path, flags);
      } catch (error) {
        if (!hasCode(error, "not_found") && !hasCode(error, "invalid")) throw error;
        reportFailure(error);
      }
    }
  });
}

async function removeMatches({ cairn, signal }: Connection, pattern: string, flags: DeleteFlags): Promise<void> {
  const { recursive } = flags;
  const summary = await reported(flags, signal, (options) => cairn.deleteGlob(pattern, { ...options, recursive }));
  summarize("delete", summary, flags);
}

async function removePath(connection: Connection, path: string, flags: DeleteFlags): Promise<void> {
  const { cairn, signal } = connection;
  const file = path.endsWith("/") ? undefined : await fileAt(cairn, path, signal);
  if (file || !(await isFolder(cairn, path, signal))) return removeFile(connection, path, file?.size ?? 0, flags);
  refuseSingleFileFlags(flags, path);
  if (flags.recursive)
    return summarize("delete", await reported(flags, signal, (options) => cairn.deleteFolder(path, options)), flags);
  const contents: FileInfo[] = [];
  for await (const item of cairn.list(allIn(asFolder(path)), { signal, limit: 2 })) contents.push(item);
  const [only] = contents;
  if (!only) throw nothingAt(path);
  if (contents.length > 1 || only.path !== asFolder(path) || !(isMarker(only) || only.path === path))
    throw new CairnError("invalid", `${quote(path)} is a folder that is not empty; add -r to delete all of it.`);
  await removeFile(connection, only.path, only.size, flags);
}

async function removeFile(
  { cairn, signal }: Connection,
  path: string,
  size: number,
  flags: DeleteFlags,
): Promise<void> {
  const { ifRevision } = flags;
  if (flags.dryRun) {
    const { revision } = await cairn.stat(path, { signal });
    if (ifRevision !== undefined && revision !== ifRevision)
      throw new CairnError("condition_failed", `${quote(path)} is at revision ${revision}, not ${ifRevision}.`);
  } else await cairn.delete(path, { signal, ifRevision });
  reportChange({ action: "delete", path, size }, flags);
}
