import type { Command } from "commander";
import { fileAt, isFolder, nothingAt } from "../../client/folders/lookup.js";
import { allIn, asFolder, isMarker } from "../../client/folders/paths.js";
import type { FileInfo } from "../../client/types/types.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import { type Connection, withConnection } from "../arguments/connection.js";
import { clusterPath } from "../arguments/paths.js";
import { warn } from "../terminal/output.js";
import { reportChange } from "../terminal/report.js";
import { globHint, hasWildcard, withHint } from "./explain.js";
import { type FileFlags, refuseRangeOrRevision, refuseSingleFileFlags } from "./file-flags.js";
import { eachOperand, isLeftOut, runOnMany } from "./operands.js";
import { refuseIdleInclude } from "./patterns.js";

export async function remove(targets: string[], flags: FileFlags, command: Command): Promise<void> {
  const paths = targets.map(clusterPath);
  refuseRangeOrRevision(flags, paths);
  refuseIdleInclude(flags.rules);
  await withConnection(command, (connection) =>
    eachOperand(paths, async (path) => {
      if (flags.glob) return removeMatches(connection, path, flags);
      await removePath(connection, path, paths.length, flags)
        .catch(withHint(globHint(path)))
        .catch((error: unknown) => {
          if (!flags.force || !hasCode(error, "not_found")) throw error;
          // Silence would look as if the matches had been deleted.
          if (hasWildcard(path)) warn(error.message);
        });
    }),
  );
}

async function removeMatches(connection: Connection, pattern: string, flags: FileFlags): Promise<void> {
  const { cairn } = connection;
  const { recursive } = flags;
  await runOnMany("delete", pattern, flags, connection, (options) =>
    cairn.deleteGlob(pattern, { ...options, recursive }),
  );
}

async function removePath(connection: Connection, path: string, named: number, flags: FileFlags): Promise<void> {
  const { cairn, signal } = connection;
  const file = path.endsWith("/") ? undefined : await fileAt(cairn, path, signal);
  const kind = file || !(await isFolder(cairn, path, signal)) ? "file" : "folder";
  if (await isLeftOut(flags, { path, isLocal: false }, kind, named)) return;
  if (kind === "file") return removeFile(connection, path, file?.size ?? 0, flags);
  if (flags.recursive)
    return void (await runOnMany("delete", path, flags, connection, (options) => cairn.deleteFolder(path, options)));
  refuseSingleFileFlags(flags, path);
  const contents: FileInfo[] = [];
  for await (const item of cairn.list(allIn(asFolder(path)), { signal, limit: 2 })) contents.push(item);
  const [only] = contents;
  if (!only) throw nothingAt(path);
  if (contents.length > 1 || only.path !== asFolder(path) || !(isMarker(only) || only.path === path))
    throw new CairnError("invalid", `${quote(path)} is a folder that is not empty; add -r to delete all of it.`);
  await removeFile(connection, only.path, only.size, flags);
}

async function removeFile({ cairn, signal }: Connection, path: string, size: number, flags: FileFlags): Promise<void> {
  const { ifRevision } = flags;
  if (flags.dryRun) {
    const { revision } = await cairn.stat(path, { signal });
    if (ifRevision !== undefined && revision !== ifRevision)
      throw new CairnError("condition_failed", `${quote(path)} is at revision ${revision}, not ${ifRevision}.`);
  } else await cairn.delete(path, { signal, ifRevision });
  reportChange({ action: "delete", path, size }, flags);
}
