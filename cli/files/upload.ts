import { lstat, stat } from "node:fs/promises";
import { basename, dirname, extname, resolve } from "node:path";
import type { Command } from "commander";
import { refuseNameClash } from "../../client/folders/clashes.js";
import { fileAt } from "../../client/folders/lookup.js";
import { localFailure } from "../../client/local/failure.js";
import { uploadLink } from "../../client/local/links.js";
import { sendSource, uploadFile } from "../../client/local/send.js";
import type { Change, FileInfo } from "../../client/types/types.js";
import { abortable, ignore } from "../../core/async.js";
import { CairnError, messageOf, quote } from "../../core/errors.js";
import { validatePath } from "../../core/path.js";
import { type Connection, withConnection } from "../arguments/connection.js";
import { clusterPath, destinationPath, hasScheme, localPath } from "../arguments/paths.js";
import { canAsk, confirm } from "../terminal/confirm.js";
import { print, toJson, warn } from "../terminal/output.js";
import { withProgress } from "../terminal/progress.js";
import { reportChange } from "../terminal/report.js";
import { guessContentType } from "./content-type.js";
import { hasWildcard } from "./explain.js";
import { type FileFlags, refuseRangeOrRevision, refuseSingleFileFlags, writeOptionsOf } from "./file-flags.js";
import { destinationsIn, eachOperand, isKept, isLeftOut, refuseSameNames, runOnMany } from "./operands.js";

export interface LocalOperand {
  readonly local: string;
  /** A stream is standard input, a pipe or a device. */
  readonly kind: "file" | "folder" | "link" | "stream";
  readonly size: number;
}

/** What was stored of one operand. It is not complete if a file of a folder failed. */
export interface Uploaded {
  readonly changes: readonly Change[];
  readonly complete: boolean;
}

export async function create(names: string[], flags: FileFlags, command: Command): Promise<void> {
  const [sources, target] = names.length === 1 ? [names, "/"] : [names.slice(0, -1), names.at(-1) ?? ""];
  if (names.length === 1 && names[0] === "-")
    throw new CairnError("invalid", "Standard input has no name; add the path to store it at.");
  const path = destinationPath(target, 'name a folder there, such as "/"');
  const operands = await examine(sources, flags);
  if (operands.length === 0) return;
  await withConnection(command, async (connection) => {
    if (names.length === 2) await checkSecondName(connection, sources[0] ?? "", target, flags);
    await upload(connection, operands, sources.length, path, flags);
  });
}

export async function append(local: string, target: string, flags: FileFlags, command: Command): Promise<void> {
  const folderOrPath = destinationPath(target);
  const operand = await examineOne(local, flags);
  if (operand.kind === "folder") throw new CairnError("invalid", `${quote(local)} is a folder; name a file.`);
  await withConnection(command, async (connection) => {
    const path = pathFor(operand, await destinationsIn(connection, folderOrPath, 1));
    await refuseNameClash(connection.cairn, path, connection.signal);
    const info = await send(connection, operand, path, flags, "append");
    if (flags.json) await print(toJson(info));
  });
}

/** Those of the names that can be uploaded. The others are reported before any connection is made. */
export async function examine(sources: readonly string[], flags: FileFlags): Promise<LocalOperand[]> {
  refuseRangeOrRevision(flags, sources);
  refuseSameNames(sources, nameOf);
  const operands: LocalOperand[] = [];
  await eachOperand(sources, async (local) => {
    const operand = await examineOne(local, flags);
    if (operand.kind === "folder" && !flags.recursive)
      throw new CairnError("invalid", `${quote(local)} is a folder; add -r to store all of it.`);
    if (operand.kind === "folder") refuseSingleFileFlags(flags, local);
    operands.push(operand);
  });
  return operands;
}

/** `named` counts the names that could not be read too. */
export async function upload(
  connection: Connection,
  operands: readonly LocalOperand[],
  named: number,
  target: string,
  flags: FileFlags,
  afterEach?: (operand: LocalOperand, uploaded: Uploaded) => Promise<void>,
): Promise<void> {
  const destinationOf = await destinationsIn(connection, target, named);
  await eachOperand(operands, async (operand) => {
    const isFolder = operand.kind === "folder";
    if (await isLeftOut(flags, { path: operand.local, isLocal: true }, isFolder ? "folder" : "file", named)) return;
    const path = pathFor(operand, destinationOf);
    const uploaded = await (isFolder ? uploadMany : uploadOne)(connection, operand, path, flags);
    await afterEach?.(operand, uploaded);
  });
}

async function examineOne(local: string, { links }: FileFlags): Promise<LocalOperand> {
  if (local === "-") return { local, kind: "stream", size: 0 };
  const stats = await (links ? lstat : stat)(local).catch((error: unknown) => {
    localPath(local, 'to fetch it use "cairn get", and to copy it there "cairn cp"');
    const failure = localFailure("read", local, error);
    if (!hasWildcard(local)) throw failure;
    throw new CairnError("invalid", `${messageOf(failure)} A wildcard needs the shell, so leave it unquoted.`);
  });
  const kind = stats.isDirectory() ? "folder" : stats.isFile() ? "file" : stats.isSymbolicLink() ? "link" : "stream";
  return { local, kind, size: stats.size };
}

/** `put *.txt` with two matches reads as a source and its destination. */
async function checkSecondName(
  { cairn, signal }: Connection,
  local: string,
  target: string,
  flags: FileFlags,
): Promise<void> {
  if (target.startsWith("/") || hasScheme(target) || local === "-" || resolve(local) === resolve(target)) return;
  if (!(await stat(target).catch(ignore))?.isFile()) return;
  warn(`${quote(target)} is taken as the path in the cluster; to store both local files, add a folder such as "/".`);
  const looksExpanded = dirname(local) === dirname(target) && extname(local) === extname(target);
  const path = clusterPath(target);
  if (
    !looksExpanded ||
    !canAsk() ||
    flags.force ||
    flags.dryRun ||
    flags.clobber === false ||
    !(await fileAt(cairn, path, signal))
  )
    return;
  if (!(await abortable(confirm(`Replace ${quote(path)} with ${quote(local)}? [y/N] `), signal)))
    throw new CairnError("condition_failed", "Nothing was stored.");
}

function nameOf(local: string): string {
  return basename(resolve(local));
}

function pathFor(
  { local, kind }: LocalOperand,
  destinationOf: (name: string, kind: "file" | "folder") => string,
): string {
  const nameless = destinationOf("", "file");
  if (local === "-" && nameless.endsWith("/"))
    throw new CairnError("invalid", `${quote(nameless.slice(0, -1) || "/")} is a folder; add a name for the file.`);
  const path = destinationOf(nameOf(local), kind === "folder" ? "folder" : "file");
  validatePath(path);
  return path;
}

async function uploadMany(
  connection: Connection,
  { local }: LocalOperand,
  path: string,
  flags: FileFlags,
): Promise<Uploaded> {
  const { cairn } = connection;
  const changes: Change[] = [];
  const { problems } = await runOnMany("upload", local, flags, connection, (options) =>
    cairn.uploadFolder(local, path, {
      ...options,
      contentTypeOf: guessContentType,
      onChange: (change) => (changes.push(change), options.onChange?.(change)),
    }),
  );
  return { changes, complete: problems.every(({ skipped }) => skipped) };
}

async function uploadOne(
  connection: Connection,
  operand: LocalOperand,
  path: string,
  flags: FileFlags,
): Promise<Uploaded> {
  const { local, size } = operand;
  await refuseNameClash(connection.cairn, path, connection.signal);
  if (await isKept(connection, path, flags)) return { changes: [], complete: true };
  const guess = flags.offset === undefined ? guessContentType(path, local) : undefined;
  const typed = { ...flags, contentType: flags.contentType ?? guess };
  const info = flags.dryRun ? undefined : await send(connection, operand, path, typed, "create");
  const change: Change = { action: "upload", path, local, size: info?.size ?? size, info };
  reportChange(change, flags);
  return { changes: [change], complete: true };
}

function send(
  { cairn, signal }: Connection,
  { local, kind, size }: LocalOperand,
  path: string,
  flags: FileFlags,
  call: "create" | "append",
): Promise<FileInfo> {
  const options = {
    ...writeOptionsOf(flags),
    offset: flags.offset,
    bytesPerSecond: flags.bwlimit || undefined,
    signal,
  };
  if (kind === "link") return uploadLink(cairn, local, path, options);
  return withProgress((show) => {
    const isTyped = local === "-" && process.stdin.isTTY;
    const onProgress = isTyped ? ignore : (bytes: number): void => show({ bytes, totalBytes: size });
    onProgress(0);
    return local === "-"
      ? sendSource(cairn, { data: process.stdin }, path, { ...options, onProgress }, call)
      : uploadFile(cairn, local, path, { ...options, onProgress }, call);
  });
}
