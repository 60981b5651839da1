import { existsSync } from "node:fs";
import { lstat } from "node:fs/promises";
import type { Command } from "commander";
import { downloadFolder } from "../../client/folders/download.js";
import { filterFor } from "../../client/folders/filter.js";
import { fileAt } from "../../client/folders/lookup.js";
import { isMarker } from "../../client/folders/paths.js";
import { folderSource, globSource, type Source } from "../../client/folders/sources.js";
import { downloadLink, isStoredLink } from "../../client/local/links.js";
import { counting } from "../../client/local/save.js";
import { Throttle } from "../../client/local/throttle.js";
import type { Change, FileInfo } from "../../client/types/types.js";
import { ignore } from "../../core/async.js";
import { CairnError, quote } from "../../core/errors.js";
import { type Connection, withConnection } from "../arguments/connection.js";
import { isOutput, makeNamedFolder, nameIn, namesLocalFolder, placeIn, saveLocal } from "../arguments/local-files.js";
import { clusterPath, localDestination } from "../arguments/paths.js";
import { warn } from "../terminal/output.js";
import { withProgress } from "../terminal/progress.js";
import { reportChange } from "../terminal/report.js";
import { explainingFolder, globHint, hasWildcard, warnIfStale, withHint } from "./explain.js";
import { type FileFlags, refuseRangeOrRevision, transferOptionsOf } from "./file-flags.js";
import {
  eachOperand,
  globSources,
  isLeftOut,
  lastNameOf,
  noFolderForSeveral,
  noteMerge,
  refuseSameNames,
  runOnMany,
  warnOfKept,
  warnOfNoMatch,
} from "./operands.js";
import { FOLDER_OF_THE_PAST, isPast, pastOptionsOf, refusePastOfMany } from "./past.js";
import { keepReplaced, namesOtherStoredFile } from "./second-name.js";

/** What was fetched of one operand. */
export interface Downloaded {
  readonly changes: readonly Change[];
  /** Where a folder or a pattern's matches went, if none of the files failed. */
  readonly whole?: { readonly source: Source; readonly root: string };
}

export async function read(names: string[], flags: FileFlags, command: Command): Promise<void> {
  const [sources, local] = names.length === 1 ? [names, undefined] : [names.slice(0, -1), names.at(-1)];
  if (local !== undefined) localDestination(local);
  refusePastOfMany(flags, sources);
  // A last name with a wildcard is one more pattern.
  if (flags.glob && (local === undefined || (hasWildcard(local) && !existsSync(local))))
    throw new CairnError(
      "invalid",
      'Name a local folder for the matches, such as ".", or print them with "cairn cat".',
    );
  const paths = await downloadPaths(sources, local, flags);
  const [path = ""] = paths;
  const mayReplace = paths.length === 1 && !isOutput(local) && !flags.dryRun && flags.clobber !== false;
  await withConnection(command, async (connection) => {
    if (mayReplace && lastNameOf(local) !== lastNameOf(path) && (await namesOtherStoredFile(connection, path, local)))
      await keepReplaced(connection, path, local, flags, 'to fetch both files, add a folder such as "."');
    await download(connection, paths, local, flags);
  });
}

/** Checks what can be checked before any connection is made. */
export async function downloadPaths(
  sources: readonly string[],
  local: string | undefined,
  flags: FileFlags,
): Promise<string[]> {
  const paths = sources.map(clusterPath);
  refuseRangeOrRevision(flags, sources);
  if (sources.length === 1 || isOutput(local)) return paths;
  if (!(await namesLocalFolder(local))) throw noFolderForSeveral(local);
  if (!flags.glob) refuseSameNames(paths, lastNameOf);
  return paths;
}

export async function download(
  connection: Connection,
  paths: readonly string[],
  local: string | undefined,
  flags: FileFlags,
  afterEach?: (downloaded: Downloaded) => Promise<void>,
): Promise<void> {
  const { cairn, signal } = connection;
  const globs = flags.glob && !isOutput(local) ? await globSources(connection, paths, flags) : undefined;
  async function downloadOperand(path: string): Promise<Downloaded> {
    if (flags.glob) {
      const source = globs?.get(path) ?? globSource(cairn, path, flags.recursive);
      if (isOutput(local)) return printMatches(connection, source, path, local, flags);
      return downloadMany(connection, source, path, local, flags);
    }
    const isFolder = flags.recursive && (path.endsWith("/") || !(await fileAt(cairn, path, signal)));
    if (await isLeftOut(flags, { path, isLocal: false }, isFolder ? "folder" : "file", paths.length))
      return { changes: [] };
    if (!isFolder) return downloadOne(connection, path, local, flags);
    if (isOutput(local))
      throw new CairnError("invalid", `The folder ${quote(path)} cannot go to standard output; name a local folder.`);
    const goesInside = (local.endsWith("/") || paths.length > 1) && path !== "/";
    if (!goesInside && (await namesLocalFolder(local))) noteMerge(lastNameOf(path), local);
    const root = goesInside ? await placeIn(local, path.replace(/\/$/, "")) : local;
    return downloadMany(connection, folderSource(cairn, path), path, root, flags);
  }
  await eachOperand(paths, async (path) => {
    const downloaded = await downloadOperand(path).catch(
      withHint(flags.glob || isPast(flags) ? undefined : globHint(path)),
    );
    await afterEach?.(downloaded);
  });
}

async function printMatches(
  connection: Connection,
  source: Source,
  pattern: string,
  local: "-" | undefined,
  flags: FileFlags,
): Promise<Downloaded> {
  const filter = await filterFor(transferOptionsOf(flags));
  const isTaken = (file: FileInfo): boolean => !isMarker(file) && filter.takes(file.path.slice(source.folder.length));
  const files = (await source.list(connection.signal)).filter(isTaken);
  if (files.length === 0) warnOfNoMatch(pattern, flags);
  await eachOperand(files, async ({ path }) => void (await downloadOne(connection, path, local, flags)));
  return { changes: [] };
}

async function downloadMany(
  connection: Connection,
  source: Source,
  name: string,
  root: string,
  flags: FileFlags,
): Promise<Downloaded> {
  const { cairn } = connection;
  const changes: Change[] = [];
  const { problems } = await runOnMany("download", name, flags, connection, (options) => {
    const onChange = (change: Change): void => (changes.push(change), options.onChange?.(change));
    return downloadFolder(cairn, source, root, { ...options, onChange }, "all");
  });
  return { changes, whole: problems.every(({ skipped }) => skipped) ? { source, root } : undefined };
}

async function downloadOne(
  connection: Connection,
  path: string,
  local: string | undefined,
  flags: FileFlags,
): Promise<Downloaded> {
  if (isOutput(local)) {
    if (!flags.dryRun) await fetchFile(connection, path, local, flags);
    return { changes: [] };
  }
  const { cairn, signal } = connection;
  const past = pastOptionsOf(flags);
  const stored = await explainingFolder(connection, path, cairn.stat(path, { signal, ...past }), folderRemedy(flags));
  const target = (await namesLocalFolder(local)) ? nameIn(local, path) : local;
  if (flags.clobber === false && (await lstat(target).catch(ignore))) {
    warnOfKept(target);
    return { changes: [] };
  }
  const fetch = (): Promise<FileInfo> =>
    isStoredLink(stored) && flags.links
      ? makeNamedFolder(local).then(() => downloadLink(cairn, path, target, signal, past))
      : fetchFile(connection, path, local, flags);
  const info = flags.dryRun ? undefined : await fetch();
  const change: Change = { action: "download", path, local: target, size: (info ?? stored).size, info };
  reportChange(change, flags);
  return { changes: [change] };
}

function folderRemedy(flags: FileFlags): string {
  return `name a file in it, or ${isPast(flags) ? FOLDER_OF_THE_PAST : "add -r"}`;
}

async function fetchFile(
  connection: Connection,
  path: string,
  local: string | undefined,
  flags: FileFlags,
): Promise<FileInfo> {
  const { cairn, signal } = connection;
  const { offset, length } = flags;
  const throttle = new Throttle(flags.bwlimit || undefined, signal);
  const opening = cairn.read(path, { signal, offset, length, ...pastOptionsOf(flags) });
  const stream = await explainingFolder(connection, path, opening, folderRemedy(flags));
  const { info } = stream;
  warnIfStale(info);
  if (isStoredLink(info))
    warn(`${quote(path)} is a symbolic link, and this is only its target's name; --links keeps links.`);
  const totalBytes = Math.min(Math.max(info.size - (offset ?? 0), 0), length ?? Infinity);
  await withProgress((show) => {
    const paced = throttle.pace(stream);
    const chunks =
      isOutput(local) && process.stdout.isTTY ? paced : counting(paced, (bytes) => show({ bytes, totalBytes }));
    return saveLocal(local, path, chunks, signal, totalBytes === info.size ? info : undefined);
  }).finally(() => stream.destroy());
  return info;
}
