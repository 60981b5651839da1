import { mkdir, open, rename, rm } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { ignore } from "../core/async.js";
import { systemCode } from "../core/errors.js";

/** After a crash the file has its old content or its new, whole. Writes to one path must not overlap. */
export async function writeFileDurably(path: string, data: string | Uint8Array, mode?: number): Promise<void> {
  // A fixed name, so that what a crash leaves behind is reused and never piles up.
  const temporaryPath = `${path}.tmp`;
  try {
    await writeAndFlush(temporaryPath, data, mode);
    await rename(temporaryPath, path);
  } catch (error) {
    await rm(temporaryPath, { force: true }).catch(ignore);
    throw error;
  }
  await syncDirectory(dirname(path));
}

async function writeAndFlush(path: string, data: string | Uint8Array, mode: number | undefined): Promise<void> {
  const file = await open(path, "w", mode);
  try {
    await file.writeFile(data);
    await file.sync();
  } finally {
    await file.close();
  }
}

/** Makes the creation, renaming and removal of the directory's entries survive a power cut. */
export async function syncDirectory(path: string): Promise<void> {
  const directory = await open(path, "r");
  try {
    await directory.sync();
  } finally {
    await directory.close();
  }
}

/** Creates the directory and any missing parents. */
export async function makeDirectoryDurably(path: string): Promise<void> {
  const target = resolve(path);
  const firstCreated = await mkdir(target, { recursive: true });
  if (firstCreated === undefined) return syncParentIfReadable(target);
  for (let created = target; created.length >= firstCreated.length; created = dirname(created))
    await syncDirectory(dirname(created));
}

/**
 * Flushes the parent of an existing directory, since its creator may not have. The parent of one that an operator made
 * may be unreadable.
 */
export async function syncParentIfReadable(path: string): Promise<void> {
  try {
    await syncDirectory(dirname(path));
  } catch (error) {
    // Read-only file systems answer EINVAL or EROFS, and have nothing to flush.
    if (!["EACCES", "EINVAL", "EROFS"].includes(systemCode(error) ?? "")) throw error;
  }
}
