// The second of two names is a local file to `cat` and `get`, where people may mean a second stored file.
import { constants } from "node:fs";
import { access, copyFile, link, realpath, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { fileAt } from "../../client/folders/lookup.js";
import { failedTo } from "../../client/local/failure.js";
import { hasContent, withRegularFile } from "../../client/local/source.js";
import type { PastOptions } from "../../client/types/types.js";
import { ignore } from "../../core/async.js";
import { quote, systemCode } from "../../core/errors.js";
import type { Connection } from "../arguments/connection.js";
import { clusterPattern } from "../arguments/paths.js";
import { warn } from "../terminal/output.js";
import { isPast, pastOptionsOf } from "./past.js";

export async function namesOtherStoredFile(
  { cairn, signal }: Connection,
  path: string,
  second: string,
): Promise<boolean> {
  // A token may not reach that path.
  return (
    clusterPattern(second) !== path && (await fileAt(cairn, clusterPattern(second), signal).catch(ignore)) !== undefined
  );
}

export function canBeSaved(local: string): Promise<boolean> {
  return access(dirname(local), constants.W_OK).then(
    () => true,
    () => false,
  );
}

/** Keeps the local file that the stored one is about to replace, and says what the command has understood. */
export async function keepReplaced(
  { cairn, signal }: Connection,
  path: string,
  local: string,
  past: PastOptions,
  remedy: string,
): Promise<void> {
  const source = await (isPast(past)
    ? cairn.stat(path, { signal, ...pastOptionsOf(past) })
    : fileAt(cairn, path, signal));
  const existing = await stat(local).catch(ignore);
  if (!source || (existing && !existing.isFile())) return;
  const real = existing && (await realpath(local));
  const isSame = real && (await withRegularFile(real, (old) => hasContent(old, source, signal)).catch(ignore));
  const kept = real && !isSame ? `, and what was there is kept as ${quote(await backUp(real, local))}` : "";
  warn(`${quote(path)} is saved as the local ${quote(local)}${kept}; ${remedy}.`);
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
