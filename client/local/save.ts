import { open, rename, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { ignore } from "../../core/async.js";
import { type LocalAttributes, modeFor, setModified } from "./attributes.js";
import { temporaryName } from "./names.js";

/**
 * Replaces a file atomically, by writing a temporary file and renaming it. The new file keeps the old one's
 * permissions.
 */
export async function replaceFile(
  target: string,
  chunks: AsyncIterable<Uint8Array>,
  oldMode: number | undefined,
  attributes: LocalAttributes | undefined,
): Promise<void> {
  const temporary = join(dirname(target), temporaryName());
  const mode = modeFor(oldMode ?? 0o666, attributes?.executable);
  const file = await open(temporary, "wx", mode);
  try {
    try {
      for await (const chunk of chunks) await file.writeFile(chunk);
      // Restores the bits that the umask removed. Not every file system supports chmod.
      if (oldMode !== undefined) await file.chmod(mode).catch(ignore);
      if (attributes) await setModified(file, attributes.modified);
      await file.datasync();
    } finally {
      await file.close();
    }
    await rename(temporary, target);
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  }
}

/** Passes the chunks on, and tells how many bytes have gone by. */
export async function* counting(
  chunks: AsyncIterable<Uint8Array>,
  onBytes: (bytes: number) => void,
): AsyncGenerator<Uint8Array> {
  let bytes = 0;
  for await (const chunk of chunks) {
    yield chunk;
    onBytes((bytes += chunk.length));
  }
}
