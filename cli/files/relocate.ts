// Copies and moves inside the cluster.
import { lstat } from "node:fs/promises";
import { refuseNameClash } from "../../client/folders/clashes.js";
import { fileAt, isFolder, nothingAt } from "../../client/folders/lookup.js";
import { relocateFolder } from "../../client/folders/relocate.js";
import { folderSource, type Source } from "../../client/folders/sources.js";
import { ignore } from "../../core/async.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import type { Connection } from "../arguments/connection.js";
import { clusterPath } from "../arguments/paths.js";
import { warn } from "../terminal/output.js";
import { reportChange } from "../terminal/report.js";
import { globHint, withHint } from "./explain.js";
import { type FileFlags, writeOptionsOf } from "./file-flags.js";
import {
  destinationsIn,
  eachOperand,
  globSources,
  isKept,
  isLeftOut,
  lastNameOf,
  refuseReplacedSource,
  runOnMany,
} from "./operands.js";
import { warnOfShorterKeep } from "./past.js";

const UPLOAD_HINT = 'to upload the local one, write "cairn:" before the destination';

export type Action = "copy" | "move";

/** `sources` are as they were typed. */
export async function relocate(
  connection: Connection,
  action: Action,
  sources: readonly string[],
  target: string,
  flags: FileFlags,
): Promise<void> {
  const { cairn } = connection;
  const relocateMany = async (source: Source, name: string, path: string): Promise<void> => {
    await runOnMany(action, name, flags, connection, (options) => relocateFolder(cairn, action, source, path, options));
  };
  if (flags.glob) {
    const globs = await globSources(connection, sources.map(clusterPath), flags, target);
    return eachOperand([...globs], ([pattern, source]) => relocateMany(source, pattern, target));
  }
  const destinationOf = await destinationsIn(connection, target, sources.length);
  const paths = sources.map(clusterPath);
  if (paths.length > 1)
    refuseReplacedSource(
      paths,
      paths.map((from) => destinationOf(lastNameOf(from), "folder")),
    );
  await eachOperand(sources, async (typed) => {
    const from = clusterPath(typed);
    const kind = await kindAt(connection, from).catch(async (error: unknown) => withHint(await hintFor(typed))(error));
    if (await isLeftOut(flags, { path: from, isLocal: false }, kind, sources.length)) return;
    const path = clusterPath(destinationOf(lastNameOf(from), kind));
    if (!typed.startsWith("/") && (await lstat(typed).catch(ignore)))
      warn(`${quote(typed)} is taken as the cluster's ${quote(from)}; ${UPLOAD_HINT}.`);
    if (kind === "file") return relocateFile(connection, action, from, path, flags);
    if (action === "copy" && !flags.recursive)
      throw new CairnError("invalid", `${quote(from)} is a folder; add -r to copy all of it.`);
    await relocateMany(folderSource(cairn, from), from, path);
    if (action === "move") await warnOfShorterKeep(connection, from, path);
  });
}

async function kindAt({ cairn, signal }: Connection, path: string): Promise<"file" | "folder"> {
  if (!path.endsWith("/") && (await fileAt(cairn, path, signal))) return "file";
  if (await isFolder(cairn, path, signal)) return "folder";
  // The lookups above accept a partial view, so only a stat can tell a missing source from an unavailable one.
  await cairn.stat(path, { signal }).catch((error: unknown) => {
    throw hasCode(error, "not_found") ? nothingAt(path) : error;
  });
  return "file";
}

async function hintFor(typed: string): Promise<string | undefined> {
  const isLocal = await lstat(typed).catch(ignore);
  return isLocal ? UPLOAD_HINT : globHint(typed);
}

async function relocateFile(
  connection: Connection,
  action: Action,
  from: string,
  path: string,
  flags: FileFlags,
): Promise<void> {
  const { cairn, signal } = connection;
  await refuseNameClash(cairn, path, signal);
  if (await isKept(connection, path, flags)) return;
  const info = flags.dryRun ? undefined : await cairn[action](from, path, { ...writeOptionsOf(flags), signal });
  const { size } = info ?? (await cairn.stat(from, { signal }));
  reportChange({ action, from, path, size, info }, flags);
}
