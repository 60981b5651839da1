// `cat PATH LOCAL` saves a file, as `read` does, where every other cat would print both.
import { constants } from "node:fs";
import { copyFile, link, realpath, stat } from "node:fs/promises";
import type { Command } from "commander";
import { fileAt } from "../../client/folders/lookup.js";
import { failedTo } from "../../client/local/failure.js";
import { hasContent, withRegularFile } from "../../client/local/source.js";
import { ignore } from "../../core/async.js";
import { quote, systemCode } from "../../core/errors.js";
import { type Connection, withConnection } from "../arguments/connection.js";
import { hasScheme, localPath } from "../arguments/paths.js";
import { warn } from "../terminal/output.js";
import { download, downloadPaths } from "./download.js";
import type { FileFlags } from "./file-flags.js";
import { lastNameOf } from "./operands.js";

export async function cat(names: string[], flags: FileFlags, command: Command): Promise<void> {
  const last = names.at(-1) ?? "";
  const saves = names.length === 2 && last !== "-" && !hasScheme(last) && !flags.glob;
  const local = saves || (names.length > 1 && last === "-") ? last : undefined;
  if (saves) localPath(last, "name a file");
  const paths = await downloadPaths(local === undefined ? names : names.slice(0, -1), local, flags);
  await withConnection(command, async (connection) => {
    if (saves) await guardAgainstConcatenation(connection, paths[0] ?? "", last);
    await download(connection, paths, local, flags);
  });
}

async function guardAgainstConcatenation(connection: Connection, path: string, local: string): Promise<void> {
  const { cairn, signal } = connection;
  const second = `/${local.replace(/^\//, "")}`;
  const [source, existing] = [await fileAt(cairn, path, signal), await stat(local).catch(ignore)];
  if (!source || second === path || (existing && !existing.isFile())) return;
  // A token may not reach that path.
  const bothAreStored = (await fileAt(cairn, second, signal).catch(ignore)) !== undefined;
  // A script that saves a file under another name must not leave a backup at each run.
  const isTypedRename = process.stdout.isTTY && lastNameOf(local) !== lastNameOf(path);
  if (!bothAreStored && !(existing && isTypedRename)) return;
  const real = existing && (await realpath(local));
  const isSame = real && (await withRegularFile(real, (old) => hasContent(old, source, signal)).catch(ignore));
  const kept = real && !isSame ? `, and what was there is kept as ${quote(await backUp(real, local))}` : "";
  warn(`${quote(path)} is saved as the local ${quote(local)}${kept}; to print both files, write "cairn:" before each.`);
}

/** Under the first free name of those that `cp --backup=numbered` gives. */
async function backUp(real: string, local: string): Promise<string> {
  for (let number = 1; ; number++) {
    const backup = `${local}.~${number}~`;
    try {
      // A download replaces the file by a rename, so a hard link keeps it. Not every file system has them.
      await link(real, backup).catch(() => copyFile(real, backup, constants.COPYFILE_EXCL));
      return backup;
    } catch (error) {
      if (systemCode(error) !== "EEXIST") failedTo("back up", local)(error);
    }
  }
}
