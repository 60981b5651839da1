// What the commands that take several names have in common.
import { basename, resolve } from "node:path";
import { filterFor } from "../../client/folders/filter.js";
import { fileAt, isFolder } from "../../client/folders/lookup.js";
import { asFolder, foldersOf, isMarker } from "../../client/folders/paths.js";
import { globSource, type Source } from "../../client/folders/sources.js";
import type { Summary, TransferOptions } from "../../client/types/types.js";
import { CairnError, type ErrorCode, quote } from "../../core/errors.js";
import type { Connection } from "../arguments/connection.js";
import { reportFailure } from "../terminal/exit.js";
import { warn } from "../terminal/output.js";
import { reported, summarize, type Verb } from "../terminal/report.js";
import { type FileFlags, refuseSingleFileFlags, transferOptionsOf } from "./file-flags.js";
import { isExcludedByPath, type NamedFolder, refuseOwnPath } from "./pattern-paths.js";
import { patternsOf } from "./patterns.js";

/** These concern one name. Any other failure would befall the next too. */
const OWN_FAILURES: ReadonlySet<ErrorCode> = new Set(["not_found", "invalid", "condition_failed", "corrupt"]);

/** Works on each in turn. One that fails is named, and the others are still done. */
export async function eachOperand<T>(operands: readonly T[], work: (operand: T) => Promise<void>): Promise<void> {
  for (const operand of operands)
    await work(operand).catch((error: unknown) => {
      if (!(error instanceof CairnError && OWN_FAILURES.has(error.code)) || error.outcomeUnknown) throw error;
      reportFailure(error);
    });
}

export function lastNameOf(path: string): string {
  return path.replace(/\/$/, "").split("/").at(-1) ?? "";
}

/** The second would replace the first, and a move would lose it. */
export function refuseSameNames(sources: readonly string[], nameOf: (source: string) => string): void {
  if (sources.length > 1 && sources.some((source) => nameOf(source) === ""))
    throw new CairnError("invalid", "The root has no name to go by among several sources; name it alone.");
  const taken = new Map<string, string>();
  for (const source of sources) {
    const first = taken.get(nameOf(source));
    if (first !== undefined) throw sameName(first, source);
    taken.set(nameOf(source), source);
  }
}

/**
 * A source for each pattern. Several are all listed first, so that none matches what another has written, and no two
 * matches get the same name. `target` is their folder, if that is in the cluster.
 */
export async function globSources(
  { cairn, signal }: Connection,
  patterns: readonly string[],
  { recursive }: FileFlags,
  target?: string,
): Promise<Map<string, Source>> {
  const sources = new Map(patterns.map((pattern) => [pattern, globSource(cairn, pattern, recursive)]));
  if (sources.size === 1) return sources;
  const taken = new Map<string, string>();
  const listed = new Set<string>();
  for (const [pattern, source] of sources) {
    const files = (await source.list(signal)).filter(({ path }) => !listed.has(path));
    for (const file of files) {
      listed.add(file.path);
      if (isMarker(file)) continue;
      const name = file.path.slice(source.folder.length);
      const first = taken.get(name);
      if (first !== undefined) throw sameName(first, file.path);
      taken.set(name, file.path);
    }
    sources.set(pattern, { ...source, list: () => Promise.resolve(files) });
  }
  if (target !== undefined)
    refuseReplacedSource(
      [...taken.values()],
      [...taken.keys()].map((name) => asFolder(target) + name),
    );
  return sources;
}

/** A source that is replaced before its own turn would be lost. */
export function refuseReplacedSource(sources: readonly string[], destinations: readonly string[]): void {
  const written = new Set(destinations.map(asFolder));
  const source = sources.find((path) => foldersOf(asFolder(path)).some((folder) => written.has(folder)));
  if (source !== undefined)
    throw new CairnError(
      "invalid",
      `${quote(source)} is both a source and among the destinations; deal with it separately.`,
    );
}

function sameName(first: string, second: string): CairnError {
  return new CairnError(
    "invalid",
    `${quote(first)} and ${quote(second)} would get the same name; give them different destinations.`,
  );
}

/**
 * Where a source of this name goes in the cluster. Unlike with cp, a folder goes into the target only if that ends in
 * "/" or takes several. Otherwise a second run would nest the folder inside the one that the first made.
 */
export async function destinationsIn(
  { cairn, signal }: Connection,
  target: string,
  sources: number,
): Promise<(name: string, kind: "file" | "folder") => string> {
  if (target.endsWith("/")) return (name) => target + name;
  const exists = (await isFolder(cairn, target, signal)) && !(await fileAt(cairn, target, signal));
  if (sources > 1 && !exists) throw noFolderForSeveral(target);
  return (name, kind) => {
    if (exists && (kind === "file" || sources > 1)) return `${target}/${name}`;
    if (exists) noteMerge(name, target);
    return target;
  };
}

/** For someone at a terminal, who may expect what cp does. */
export function noteMerge(name: string, target: string): void {
  if (process.stderr.isTTY && name !== "" && name !== lastNameOf(target))
    warn(
      `The contents of ${quote(name)} are merged into ${quote(target)}; a final "/" would put the folder inside it.`,
    );
}

export function noFolderForSeveral(target: string): CairnError {
  return new CairnError(
    "invalid",
    `Several files need a folder to go to, and ${quote(target)} is none; to make one, end it with "/".`,
  );
}

/** The patterns are for what is inside a folder. But the shell has put several names in the place of a wildcard. */
export async function isLeftOut(
  { rules }: FileFlags,
  operand: NamedFolder,
  kind: "file" | "folder",
  sources: number,
): Promise<boolean> {
  if (!rules || (kind === "folder" && sources === 1)) return false;
  const name = operand.isLocal ? basename(resolve(operand.path)) : lastNameOf(operand.path);
  const filter = await filterFor(patternsOf(rules));
  return (
    (kind === "folder" ? filter.excludes(`${name}/`) : !filter.takes(name)) || isExcludedByPath(rules, operand, kind)
  );
}

/** Runs a call on the files of a folder or a pattern, and tells how it went. */
export async function runOnMany(
  verb: Verb,
  source: string,
  flags: FileFlags,
  connection: Connection,
  call: (options: TransferOptions) => Promise<Summary>,
): Promise<Summary> {
  refuseSingleFileFlags(flags, source);
  const path = flags.glob ? globSource(connection.cairn, source).folder : source;
  await refuseOwnPath(connection, flags.rules, [{ path, isLocal: verb === "upload" }]);
  const summary = await reported(flags, connection.signal, (options) =>
    call({ ...options, ...transferOptionsOf(flags) }),
  );
  const { files, unchanged, deleted, problems } = summary;
  if (files + unchanged + deleted + problems.length === 0 && verb !== "delete") warnOfNoMatch(source, flags);
  if (unchanged > 0 && verb === "move") warn(`What exists at the destination already was left in ${quote(source)}.`);
  summarize(verb, summary, flags);
  return summary;
}

export function warnOfNoMatch(source: string, { rules, glob }: FileFlags): void {
  if (rules) warn(`No file of ${quote(source)} passes --include and --exclude.`);
  else if (glob) warn(`No file matches ${quote(source)}.`);
}

/** Whether --no-clobber protects this path. If a file appears there afterwards, the write's condition fails. */
export async function isKept({ cairn, signal }: Connection, path: string, flags: FileFlags): Promise<boolean> {
  const kept = flags.clobber === false && (await fileAt(cairn, path, signal)) !== undefined;
  if (kept) warnOfKept(path);
  return kept;
}

export function warnOfKept(name: string): void {
  warn(`Kept ${quote(name)}, which exists already.`);
}
