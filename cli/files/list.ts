import type { Command } from "commander";
import { isFolder, nothingAt } from "../../client/folders/lookup.js";
import { allIn, asFolder, belowMatches } from "../../client/folders/paths.js";
import { isStoredLink } from "../../client/local/links.js";
import type { Cairn, ListItem, ListOptions } from "../../client/types/types.js";
import { compileGlob } from "../../core/glob.js";
import { escapeGlob } from "../../core/path.js";
import { type Connection, withConnection } from "../arguments/connection.js";
import type { ClientFlags } from "../arguments/flags.js";
import { clusterPattern } from "../arguments/paths.js";
import { print, showPath, showSize, showTime, toJson, warn } from "../terminal/output.js";
import { warnOfGap } from "./past.js";

interface ListFlags extends ClientFlags {
  long?: boolean;
  recursive?: boolean;
  t?: boolean;
  S?: boolean;
  reverse?: boolean;
  partial?: boolean;
  stale?: boolean;
  startAfter?: string;
  limit?: number;
  at?: Date;
  deleted?: boolean;
}

export async function list(globs: string[], flags: ListFlags, command: Command): Promise<void> {
  const show = flags.json ? toJson : flags.long ? longLine : ({ path }: ListItem): string => showPath(path);
  const patterns = globs.length === 0 ? [""] : globs.map((glob) => glob && clusterPattern(glob));
  const { partial, startAfter, at, deleted } = flags;
  await withConnection(command, async (connection) => {
    const { cairn, signal } = connection;
    let [stale, listed] = [false, 0];
    for (const pattern of patterns) {
      const before = listed;
      const limit = flags.limit === undefined ? undefined : flags.limit - listed;
      const options = { signal, partial, stale: flags.stale, startAfter, limit, at, deleted };
      const items = flags.recursive && pattern ? listBelow(cairn, pattern, options) : cairn.list(pattern, options);
      for await (const item of flags.t || flags.S || flags.reverse ? await sorted(items, flags) : items) {
        stale ||= item.stale;
        listed++;
        await print(show(item), signal);
      }
      // Folders below may keep their own history, and then there are deleted files to show.
      if (at || (deleted && listed === before)) await warnOfGap(connection, folderOf(pattern), at);
      if (!at && !deleted && listed === before && limit !== 0 && startAfter === undefined)
        await warnIfMissing(connection, pattern, flags);
    }
    if (stale && !flags.stale) warn("Stores are away, so this listing may be incomplete or out of date.");
  });
}

async function sorted(listing: AsyncIterable<ListItem>, flags: ListFlags): Promise<ListItem[]> {
  const items: ListItem[] = [];
  for await (const item of listing) items.push(item);
  if (flags.S) items.sort((a, b) => b.size - a.size);
  else if (flags.t) items.sort((a, b) => timeOf(b).getTime() - timeOf(a).getTime());
  return flags.reverse ? items.reverse() : items;
}

function timeOf({ deletedAt, modified }: ListItem): Date {
  return deletedAt ?? modified;
}

/** The deepest folder that holds all of the matches. A file's name, taken for a folder, inherits what applies to the file. */
function folderOf(pattern: string): string {
  const { literal, prefix } = compileGlob(pattern || "/");
  return literal ? prefix : prefix.replace(/[^/]*$/, "") || "/";
}

/** The matches, and all that is in the folders among them. */
async function* listBelow(
  cairn: Cairn,
  pattern: string,
  { limit = Infinity, ...options }: ListOptions,
): AsyncGenerator<ListItem> {
  const [glob, below] = [compileGlob(pattern), compileGlob(belowMatches(pattern))];
  const { prefix } = glob;
  const candidates = glob.literal
    ? [escapeGlob(prefix), allIn(asFolder(prefix))]
    : [allIn(prefix.replace(/[^/]*$/, ""))];
  let left = limit;
  for (const [index, candidate] of candidates.entries()) {
    // A name without wildcards would list its children too.
    const isName = glob.literal && index === 0;
    if (left === 0 || (isName && prefix.endsWith("/"))) continue;
    for await (const item of cairn.list(candidate, { ...options, limit: isName ? 1 : undefined })) {
      if (!glob.matches(item.path) && (isName || !below.matches(item.path))) continue;
      yield item;
      if (--left === 0) return;
    }
  }
}

/** The exit code stays 0, since scripts take an empty listing for their answer. */
async function warnIfMissing(
  { cairn, signal }: Connection,
  pattern: string,
  { stale, partial }: ListFlags,
): Promise<void> {
  if (pattern === "" || partial) return;
  const { literal, prefix } = compileGlob(pattern);
  if (literal && prefix !== "/" && !(await isFolder(cairn, prefix, signal, stale))) warn(nothingAt(prefix).message);
}

function longLine(item: ListItem): string {
  const { folder, size, revision, path } = item;
  const [sizeText, time, revisionText] = folder
    ? ["-", "-", "-"]
    : [isStoredLink(item) ? "link" : showSize(size), showTime(timeOf(item)), String(revision)];
  return `${sizeText.padStart(10)}  ${time.padEnd(20)}  ${revisionText.padStart(8)}  ${showPath(path)}`;
}
