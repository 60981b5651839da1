import { existsSync } from "node:fs";
import type { Command } from "commander";
import { withConnection } from "../arguments/connection.js";
import { clusterPath, hasScheme, localDestination } from "../arguments/paths.js";
import { download, downloadPaths } from "./download.js";
import type { FileFlags } from "./file-flags.js";
import { lastNameOf } from "./operands.js";
import { refusePastOfMany } from "./past.js";
import { canBeSaved, keepReplaced, namesOtherStoredFile } from "./second-name.js";

export async function cat(names: string[], flags: FileFlags, command: Command): Promise<void> {
  const [first = "", last = ""] = [names[0], names.at(-1)];
  if (names.length === 2 && last !== "-" && !hasScheme(last) && !flags.glob) {
    refusePastOfMany(flags, [first]);
    return save(clusterPath(first), localDestination(last), flags, command);
  }
  const output = names.length > 1 && last === "-" ? last : undefined;
  const sources = output ? names.slice(0, -1) : names;
  refusePastOfMany(flags, sources);
  const paths = await downloadPaths(sources, output, flags);
  await withConnection(command, (connection) => download(connection, paths, output, flags));
}

/** `cat PATH LOCAL` saves a file, as `read` does, where every other cat would print both. */
function save(path: string, local: string, flags: FileFlags, command: Command): Promise<void> {
  return withConnection(command, async (connection) => {
    const bothAreStored = await namesOtherStoredFile(connection, path, local);
    if (bothAreStored && !existsSync(local) && !(await canBeSaved(local))) {
      const paths = await downloadPaths([path, local], undefined, flags);
      return download(connection, paths, undefined, flags);
    }
    // A script that saves a file under another name must not leave a backup at each run.
    const isTypedRename = process.stdout.isTTY && lastNameOf(local) !== lastNameOf(path) && existsSync(local);
    if (bothAreStored || isTypedRename)
      await keepReplaced(connection, path, local, flags, 'to print both files, write "cairn:" before each');
    await download(connection, [path], local, flags);
  });
}
