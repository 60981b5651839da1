import assert from "node:assert/strict";
import { mkdir, open, readdir, readFile, stat, unlink } from "node:fs/promises";
import { join } from "node:path";
import { MiB } from "#core/limits.js";

/** The workload's calls as file system calls. A write goes to all of the roots at once, and a read to the first. */
export function throughFolders(roots) {
  const atEach = (path, act) => Promise.all(roots.map((root) => act(join(root, path))));

  async function writeStream(path, chunks) {
    const files = await atEach(path, (file) => open(file, "w"));
    for (const chunk of chunks) await Promise.all(files.map((file) => file.writeFile(chunk)));
    await Promise.all(files.map((file) => file.sync().finally(() => file.close())));
  }

  return {
    makeFolder: (path) => atEach(path, (folder) => mkdir(folder)),
    write: (path, bytes) => writeStream(path, [bytes]),
    writeStream,
    read: (path) => readFile(join(roots[0], path)),
    async *readStream(path) {
      const file = await open(join(roots[0], path));
      const buffer = Buffer.allocUnsafe(MiB);
      try {
        for (let size; (size = (await file.read(buffer)).bytesRead) > 0;) yield buffer.subarray(0, size);
      } finally {
        await file.close();
      }
    },
    remove: (path) => atEach(path, (file) => unlink(file)),
    list: (folder) => readdir(join(roots[0], folder)),
  };
}

export async function makeFolders(directory, names) {
  const folders = names.map((name) => join(directory, name));
  for (const folder of folders) await mkdir(folder);
  return folders;
}

export async function checkPlainCopies(roots, files) {
  for (const { path, sizeBytes } of files)
    for (const root of roots) assert.equal((await stat(join(root, path))).size, sizeBytes, `${path} in ${root}`);
}
