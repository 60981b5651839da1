import { open, rm, truncate } from "node:fs/promises";
import { join } from "node:path";
import Sqlite from "better-sqlite3";

function withIndex(store, use) {
  const index = new Sqlite(join(store.flags.dir, "index.db"), { fileMustExist: true });
  try {
    return use(index);
  } finally {
    index.close();
  }
}

/** The first blob of a store's copy: its `id`, and either its `bytes` or its `file`. */
export function blobOf(store, path) {
  const { id, bytes } = withIndex(store, (index) =>
    index.prepare("SELECT id, bytes FROM entries JOIN blobs ON id = extents ->> '$[0][0]' WHERE path = ?").get(path),
  );
  const name = id.toString(16).padStart(12, "0");
  return bytes ? { id, bytes } : { id, file: join(store.flags.dir, "blobs", name.slice(-2), name) };
}

function replaceInline(store, id, bytes) {
  withIndex(store, (index) => index.prepare("UPDATE blobs SET bytes = ? WHERE id = ?").run(bytes, id));
}

// Each of these spoils one store's copy behind its back, whether the bytes are in the index or in a file.

export async function flipBit(store, path, offset = 0) {
  const { id, bytes, file } = blobOf(store, path);
  if (bytes) {
    bytes[offset] ^= 1;
    return replaceInline(store, id, bytes);
  }
  const handle = await open(file, "r+");
  const { buffer } = await handle.read(Buffer.alloc(1), 0, 1, offset);
  await handle.write(Buffer.of(buffer[0] ^ 1), 0, 1, offset);
  await handle.close();
}

export async function truncateBlob(store, path, offset) {
  const { id, bytes, file } = blobOf(store, path);
  return bytes ? replaceInline(store, id, bytes.subarray(0, offset)) : truncate(file, offset);
}

export async function removeBlob(store, path) {
  const { id, file } = blobOf(store, path);
  if (file) await rm(file);
  else withIndex(store, (index) => index.prepare("DELETE FROM blobs WHERE id = ?").run(id));
}
