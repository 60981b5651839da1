// Patterns count from inside the folder, as in .gitignore. With tar and rsync they begin with the folder's own path.
import { existsSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { filterFor } from "../../client/folders/filter.js";
import { isFolder } from "../../client/folders/lookup.js";
import { asFolder } from "../../client/folders/paths.js";
import { CairnError, quote } from "../../core/errors.js";
import type { Connection } from "../arguments/connection.js";
import type { Rule } from "./filter-flags.js";

export interface NamedFolder {
  readonly path: string;
  readonly isLocal: boolean;
  /** Looks in the folder's own cluster, if the command has two. */
  readonly hasFolder?: (path: string) => Promise<boolean>;
}

/** Refuses a pattern that begins with a folder's path and so can match nothing, since a delete would not spare what it names. */
export async function refuseOwnPath(
  { cairn, signal }: Connection,
  rules: readonly Rule[] = [],
  folders: readonly NamedFolder[],
): Promise<void> {
  const holds = async ({ path, isLocal, hasFolder }: NamedFolder, name: string): Promise<boolean> => {
    if (isLocal) return existsSync(join(path, name));
    const folder = asFolder(path) + name;
    return hasFolder ? hasFolder(folder) : isFolder(cairn, folder, signal);
  };
  const prefixes = folders.flatMap(spellingsOf);
  for (const { pattern } of rules.filter(({ fromFile }) => !fromFile)) {
    const path = pattern.replace(/^!?\/?/, "").replace(/\\(.)/gs, "$1");
    const prefix = prefixes.find((spelling) => path.startsWith(spelling) && path !== spelling);
    if (prefix === undefined) continue;
    const first = prefix.slice(0, prefix.indexOf("/"));
    if (first !== ".." && (await Promise.all(folders.map((folder) => holds(folder, first)))).includes(true)) continue;
    throw new CairnError(
      "invalid",
      `Patterns count from inside the folder, where ${quote(pattern)} matches nothing; write ${quote(`/${path.slice(prefix.length)}`)}.`,
    );
  }
}

/** For one of the names that the shell has put in the place of `folder/*`, beside `--exclude folder/name`. */
export async function isExcludedByPath(
  rules: readonly Rule[],
  operand: NamedFolder,
  kind: "file" | "folder",
): Promise<boolean> {
  const exclude = rules.filter((rule) => !rule.includes && !rule.fromFile && /.\/./.test(rule.pattern));
  const filter = await filterFor({ exclude: exclude.map(({ pattern }) => pattern) });
  return spellingsOf(operand).some((path) => filter.excludes(kind === "folder" ? path : path.slice(0, -1)));
}

/** Each with a final "/" and no leading one, the longest first. */
function spellingsOf({ path, isLocal }: NamedFolder): string[] {
  const whole = isLocal ? resolve(path) : path;
  const spellings = [whole, path, basename(whole)].map((spelling) => spelling.replace(/^\.?\/|\/+$/g, ""));
  return spellings.filter((spelling) => spelling !== "" && spelling !== ".").map((spelling) => `${spelling}/`);
}
