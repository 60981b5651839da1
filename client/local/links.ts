// A symbolic link is stored as a file that holds the link's target, and is told from others by its content type.
import { lstat, lutimes, readlink, rename, rm, symlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import { ignore } from "../../core/async.js";
import { checksumOf } from "../../core/checksum.js";
import { CairnError, quote } from "../../core/errors.js";
import type { Content } from "../../transfer/commit.js";
import type { Cairn, CreateOptions, FileInfo, PastOptions } from "../types/types.js";
import { failedTo } from "./failure.js";
import { temporaryName } from "./names.js";

export const LINK_TYPE = "application/vnd.cairn.symlink";
export const MAX_TARGET_BYTES = 4095;

export function isStoredLink(file: Pick<FileInfo, "contentType"> | undefined): boolean {
  return file?.contentType === LINK_TYPE;
}

/** Whether there is a local link here that points where the stored one does. */
export async function isSameLink(local: string, stored: Content): Promise<boolean> {
  const target = await readlink(local, "buffer").catch(ignore);
  return target?.length === stored.size && checksumOf(target) === stored.checksum;
}

export async function uploadLink(cairn: Cairn, local: string, path: string, options: CreateOptions): Promise<FileInfo> {
  const [target, { mtime }] = await Promise.all([readlink(local, "buffer"), lstat(local)]).catch(
    failedTo("read", local, "link"),
  );
  return cairn.create(path, target, { ...options, contentType: LINK_TYPE, modified: mtime });
}

/** Puts the link in the place of whatever file or link is there, without following that. */
export async function downloadLink(
  cairn: Cairn,
  path: string,
  local: string,
  signal: AbortSignal,
  past: PastOptions = {},
): Promise<FileInfo> {
  const stream = await cairn.read(path, { ...past, signal, length: MAX_TARGET_BYTES });
  const target = Buffer.concat((await stream.toArray()) as Buffer[]);
  const { info } = stream;
  if (!isStoredLink(info) || info.size === 0 || info.size > MAX_TARGET_BYTES || target.includes(0))
    throw new CairnError("invalid", `${quote(path)} does not hold the target of a link; read it as a file.`);
  const existing = await lstat(local).catch(ignore);
  if (existing && !existing.isFile() && !existing.isSymbolicLink())
    throw new CairnError("invalid", `${quote(local)} is no file, so the link ${quote(path)} cannot take its place.`);
  const temporary = join(dirname(local), temporaryName());
  try {
    await symlink(target, temporary);
    // Not every file system keeps a link's time.
    await lutimes(temporary, new Date(), info.modified).catch(ignore);
    await rename(temporary, local);
  } catch (error) {
    await rm(temporary, { force: true });
    failedTo("write", local, "link")(error);
  }
  return info;
}
