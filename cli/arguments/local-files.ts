import { lstat, open, realpath, stat } from "node:fs/promises";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import type { LocalAttributes } from "../../client/local/attributes.js";
import { linkInTheWay, localFailure } from "../../client/local/failure.js";
import { isLocalName } from "../../client/local/names.js";
import { replaceFile } from "../../client/local/save.js";
import { type LocalSource, openLocalFile } from "../../client/local/source.js";
import { abortable, ignore } from "../../core/async.js";
import { CairnError, quote } from "../../core/errors.js";

/** Opens a file, or standard input for "-". */
export async function openLocal(local: string): Promise<LocalSource> {
  return local === "-" ? { data: process.stdin, close: () => Promise.resolve() } : openLocalFile(local);
}

/** Writes to standard output for "-", into a folder under the file's own name, or else to that file. */
export async function saveLocal(
  local: string,
  path: string,
  chunks: AsyncIterable<Uint8Array>,
  signal: AbortSignal,
  attributes?: LocalAttributes,
): Promise<string> {
  if (local === "-") {
    await abortable(pipeline(chunks, process.stdout, { end: false }), signal);
    return local;
  }
  const intoFolder = local.endsWith("/") || (await stat(local).catch(ignore))?.isDirectory();
  const target = intoFolder ? await placeIn(local, path) : local;
  try {
    const existing = await stat(target).catch(ignore);
    // A device or a pipe cannot be replaced, and has no partial file to leave behind.
    if (existing && !existing.isFile()) await abortable(writeThrough(target, chunks), signal);
    else await replaceFile(existing ? await realpath(target) : target, chunks, existing?.mode, attributes);
    return target;
  } catch (error) {
    throw localFailure("write", target, error);
  }
}

/** Where a stored path goes in a local folder. Only a link that the user has named is followed. */
export async function placeIn(folder: string, path: string): Promise<string> {
  const name = path.slice(path.lastIndexOf("/") + 1);
  if (!isLocalName(name))
    throw new CairnError("invalid", `${quote(path)} has no name that a local file can take; name the file to write.`);
  const target = join(folder, name);
  if ((await lstat(target).catch(ignore))?.isSymbolicLink()) throw linkInTheWay(target);
  return target;
}

async function writeThrough(target: string, chunks: AsyncIterable<Uint8Array>): Promise<void> {
  const file = await open(target, "w");
  try {
    for await (const chunk of chunks) await file.writeFile(chunk);
  } finally {
    await file.close();
  }
}
