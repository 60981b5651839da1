import { lstat, mkdir, open, realpath, stat } from "node:fs/promises";
import { join } from "node:path";
import type { LocalAttributes } from "../../client/local/attributes.js";
import { failedTo, linkInTheWay, localFailure } from "../../client/local/failure.js";
import { isLocalName } from "../../client/local/names.js";
import { replaceFile } from "../../client/local/save.js";
import { type LocalSource, openLocalFile } from "../../client/local/source.js";
import { abortable, ignore } from "../../core/async.js";
import { CairnError, quote } from "../../core/errors.js";
import { refusingBinary } from "../terminal/binary.js";
import { write } from "../terminal/output.js";

/** Opens a file, or standard input for "-". */
export async function openLocal(local: string): Promise<LocalSource> {
  return local === "-" ? { data: process.stdin, close: () => Promise.resolve() } : openLocalFile(local);
}

/** Standard output, asked for with "-" or for want of a destination. */
export function isOutput(local: string | undefined): local is "-" | undefined {
  return local === undefined || local === "-";
}

/** Whether this is a folder, or by its final "/" is to be one. */
export async function namesLocalFolder(local: string): Promise<boolean> {
  return local.endsWith("/") || Boolean((await stat(local).catch(ignore))?.isDirectory());
}

/** Writes to standard output, into a folder under the file's own name, or else to that file. */
export async function saveLocal(
  local: string | undefined,
  path: string,
  chunks: AsyncIterable<Uint8Array>,
  signal: AbortSignal,
  attributes?: LocalAttributes,
): Promise<string> {
  if (isOutput(local)) {
    const shown = local === undefined && process.stdout.isTTY ? refusingBinary(chunks, path) : chunks;
    for await (const chunk of shown) await write(chunk, signal);
    return "-";
  }
  const target = (await namesLocalFolder(local)) ? await placeIn(local, path) : local;
  await makeNamedFolder(local);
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

/** Only a final "/" asks for a folder to be made. Without it, a missing one is more likely a typing error. */
export async function makeNamedFolder(local: string): Promise<void> {
  if (local.endsWith("/")) await mkdir(local, { recursive: true }).catch(failedTo("make", local, "folder"));
}

/** Where a stored path goes in a local folder. Only a link that the user has named is followed. */
export async function placeIn(folder: string, path: string): Promise<string> {
  const target = nameIn(folder, path);
  if ((await lstat(target).catch(ignore))?.isSymbolicLink()) throw linkInTheWay(target);
  return target;
}

export function nameIn(folder: string, path: string): string {
  const name = path.slice(path.lastIndexOf("/") + 1);
  if (!isLocalName(name))
    throw new CairnError("invalid", `${quote(path)} has no name that a local file can take; name the file to write.`);
  return join(folder, name);
}

async function writeThrough(target: string, chunks: AsyncIterable<Uint8Array>): Promise<void> {
  const file = await open(target, "w");
  try {
    for await (const chunk of chunks) await file.writeFile(chunk);
  } finally {
    await file.close();
  }
}
