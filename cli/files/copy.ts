// `copy` and `move` stay inside the cluster, unless "cairn:" on one side shows the other to be local.
import type { Command } from "commander";
import { CairnError, quote } from "../../core/errors.js";
import { withConnection } from "../arguments/connection.js";
import { clusterPath, destinationPath, hasScheme, localDestination } from "../arguments/paths.js";
import { warn } from "../terminal/output.js";
import { type FileFlags, givenOf, refuseRangeOrRevision } from "./file-flags.js";
import { lastNameOf, refuseSameNames } from "./operands.js";
import { type Action, relocate } from "./relocate.js";

const DOWNLOAD_HINT = 'to download, write "cairn:" before the source';

export function copy(names: string[], flags: FileFlags, command: Command): Promise<void> {
  return route("copy", names, flags, command);
}

export function move(names: string[], flags: FileFlags, command: Command): Promise<void> {
  return route("move", names, flags, command);
}

async function route(action: Action, names: string[], flags: FileFlags, command: Command): Promise<void> {
  const [sources, target] = [names.slice(0, -1), names.at(-1) ?? ""];
  if (sources.length === 0) throw new CairnError("invalid", `Name where to ${action} ${quote(target)} to.`);
  const [marked, unmarked] = [sources.find(hasScheme), sources.find((source) => !hasScheme(source))];
  if (marked !== undefined && unmarked !== undefined)
    throw new CairnError(
      "invalid",
      `${quote(marked)} is in the cluster and ${quote(unmarked)} is local; ${action} them separately.`,
    );
  if ((marked !== undefined) !== hasScheme(target))
    return (hasScheme(target) ? copyUp : copyDown)(action, sources, target, flags, command);

  const path = destinationPath(target, DOWNLOAD_HINT);
  if (mayMeanLocal(target, sources)) warn(`${quote(target)} is taken as a path in the cluster; ${DOWNLOAD_HINT}.`);
  const paths = sources.map(clusterPath);
  refuseRangeOrRevision(flags, sources);
  if (!flags.glob) refuseSameNames(paths, lastNameOf);
  await withConnection(command, (connection) => relocate(connection, action, sources, path, flags));
}

/** It lies in the current folder, or someone at a terminal has left only it without a leading "/". */
function mayMeanLocal(target: string, sources: readonly string[]): boolean {
  if (target.startsWith("/")) return target.startsWith(`${process.env.PWD}/`);
  return Boolean(process.stderr.isTTY) && sources.every((source) => source.startsWith("/"));
}

async function copyUp(
  action: Action,
  sources: string[],
  target: string,
  given: FileFlags,
  command: Command,
): Promise<void> {
  const [{ examine, upload }, originals] = await Promise.all([import("./upload.js"), import("./originals.js")]);
  if (given.glob)
    throw new CairnError(
      "invalid",
      "--glob is for paths in the cluster; leave a local wildcard unquoted for the shell.",
    );
  const path = destinationPath(target);
  const flags = { ...given, ...(action === "move" && { recursive: true, links: true }) };
  if (action === "move") await originals.refuseUnmovable(sources);
  const operands = await examine(sources, flags);
  if (operands.length === 0) return;
  const stamps = action === "move" ? await originals.stampsOf(operands, flags) : undefined;
  await withConnection(command, (connection) =>
    upload(connection, operands, sources.length, path, flags, async (operand, uploaded) => {
      if (stamps) await originals.deleteLocal(connection, operand, uploaded, stamps, flags);
    }),
  );
}

async function copyDown(
  action: Action,
  sources: string[],
  target: string,
  given: FileFlags,
  command: Command,
): Promise<void> {
  const [{ download, downloadPaths }, originals] = await Promise.all([
    import("./download.js"),
    import("./originals.js"),
  ]);
  const flag = givenOf(given);
  if (flag !== undefined)
    throw new CairnError(
      "invalid",
      `${flag} is for a destination in the cluster, and ${quote(target)} is local; leave it out.`,
    );
  if (action === "move" && target === "-")
    throw new CairnError("invalid", "Nothing can be moved to standard output; use cp.");
  // As inside the cluster, a pattern takes the folders that it matches only with -r.
  const flags = { ...given, ...(action === "move" && { recursive: given.recursive || !given.glob, links: true }) };
  const paths = await downloadPaths(sources, localDestination(target), flags);
  await withConnection(command, (connection) =>
    download(connection, paths, target, flags, async (downloaded) => {
      if (action === "move") await originals.deleteStored(connection, downloaded, flags);
    }),
  );
}
