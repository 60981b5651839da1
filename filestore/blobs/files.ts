import * as fs from "node:fs";
import { mkdir, unlink } from "node:fs/promises";
import { dirname } from "node:path";
import { promisify } from "node:util";
import { ignore, SharedRun } from "../../core/async.js";
import { allocate } from "../../core/buffers.js";
import { systemCode } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { syncDirectory } from "../../disk/durable.js";
import type { HeldDirectory } from "../../disk/held-directory.js";

/** The files that hold large blobs. */
export interface BlobFiles {
  create(id: number): Promise<BlobFileWriter>;
  open(id: number): Promise<BlobFileReader>;
  /** Durably. Files that do not exist are passed over. */
  remove(ids: readonly number[]): Promise<void>;
}

export interface BlobFileWriter {
  append(bytes: Uint8Array): Promise<void>;
  /** Flushes the bytes and the file's name. */
  flush(): Promise<void>;
  close(): Promise<void>;
}

export interface BlobFileReader {
  /** Gives fewer bytes only at the end of the file. */
  read(offset: number, length: number): Promise<Uint8Array>;
  close(): Promise<void>;
}

const FAN_OUT = 256;
/** Left to itself the kernel would keep the disk idle until the end of the blob, and then keep the sender waiting. */
const EARLY_FLUSH_BYTES = 8 * MiB;

const FILES_IN_A_ROW = 64;

// Plain descriptors, since a FileHandle costs as much again for a small file, and can be closed only on another thread.
const [open, read, write] = [promisify(fs.open), promisify(fs.read), promisify(fs.write)];
const [datasync, close] = [promisify(fs.fdatasync), promisify(fs.close)];

/** The next id for a blob that is a file. Neighbours get the same folder, so that they can share its flushes. */
export function fileIdAfter(id: number): number {
  const row = Math.floor(id / FAN_OUT) + 1;
  return row * FAN_OUT + (Math.floor(row / FILES_IN_A_ROW) % FAN_OUT);
}

interface Folder {
  readonly name: string;
  /** Resolves once its own name is flushed. */
  readonly made: Promise<void>;
  readonly flush: SharedRun;
}

export class DirectoryBlobFiles implements BlobFiles {
  /** The folder that the last file went into. */
  private current: Folder | undefined;

  constructor(private readonly root: HeldDirectory) {}

  create(id: number): Promise<BlobFileWriter> {
    // Someone may have removed the folder.
    return this.createInFolder(id).catch((error: unknown) => (ignoring("ENOENT")(error), this.createInFolder(id)));
  }

  async open(id: number): Promise<BlobFileReader> {
    const descriptor = await this.openIn(id, "r");
    return {
      async read(offset, length) {
        const buffer = allocate(length);
        let filled = 0;
        while (filled < length) {
          const { bytesRead } = await read(descriptor, buffer, filled, length - filled, offset + filled);
          if (bytesRead === 0) break;
          filled += bytesRead;
        }
        return buffer.subarray(0, filled);
      },
      close: () => Promise.resolve(fs.closeSync(descriptor)),
    };
  }

  remove(ids: readonly number[]): Promise<void> {
    return this.root.use(async (root) => {
      const paths = ids.map((id) => pathOf(root, id));
      for (const path of paths) await unlink(path).catch(ignoring("ENOENT"));
      for (const directory of new Set(paths.map((path) => dirname(path))))
        await syncDirectory(directory).catch(ignoring("ENOENT"));
    });
  }

  private async createInFolder(id: number): Promise<BlobFileWriter> {
    const folder = this.folderOf(id);
    try {
      await folder.made;
      const descriptor = await this.openIn(id, "w");
      return new DirectoryBlobWriter(descriptor, folder.flush.run());
    } catch (error) {
      if (this.current === folder) this.current = undefined;
      throw error;
    }
  }

  private folderOf(id: number): Folder {
    const name = folderNameOf(id);
    if (this.current?.name === name) return this.current;
    const made = this.root.use(async (root) => {
      // Not recursive, so that it could never make the root anew in a bare mount point.
      await mkdir(`${root}/${name}`).catch(ignoring("EEXIST"));
      await syncDirectory(root);
    });
    const flush = new SharedRun(() => this.root.use((root) => syncDirectory(`${root}/${name}`)));
    return (this.current = { name, made, flush });
  }

  /** Closes the file again if the directory turns out to be lost. */
  private async openIn(id: number, flags: "r" | "w"): Promise<number> {
    let descriptor: number | undefined;
    try {
      return await this.root.use(async (root) => (descriptor = await open(pathOf(root, id), flags)));
    } catch (error) {
      if (descriptor !== undefined) await close(descriptor);
      throw error;
    }
  }
}

function folderNameOf(id: number): string {
  return (id % FAN_OUT).toString(16).padStart(2, "0");
}

function pathOf(root: string, id: number): string {
  return `${root}/${folderNameOf(id)}/${id.toString(16).padStart(12, "0")}`;
}

class DirectoryBlobWriter implements BlobFileWriter {
  private unflushedBytes = 0;
  /** A failure stays here until `flush`, because the kernel reports each only once. */
  private earlyFlush: Promise<void> = Promise.resolve();
  private flushingEarly = false;
  private closing: Promise<void> | undefined;

  constructor(
    private readonly descriptor: number,
    private readonly nameFlushed: Promise<void>,
  ) {
    nameFlushed.catch(ignore);
  }

  async append(bytes: Uint8Array): Promise<void> {
    for (let offset = 0; offset < bytes.length;) offset += (await write(this.descriptor, bytes, offset)).bytesWritten;
    this.unflushedBytes += bytes.length;
    if (this.unflushedBytes < EARLY_FLUSH_BYTES || this.flushingEarly) return;
    [this.unflushedBytes, this.flushingEarly] = [0, true];
    this.earlyFlush = datasync(this.descriptor);
    this.earlyFlush.then(() => (this.flushingEarly = false), ignore);
  }

  async flush(): Promise<void> {
    await this.earlyFlush;
    await datasync(this.descriptor);
    await this.nameFlushed;
  }

  /** Only once, and after any early flush, since the number may then stand for another file. */
  close(): Promise<void> {
    return (this.closing ??= this.earlyFlush.catch(ignore).then(() => close(this.descriptor)));
  }
}

function ignoring(code: string): (error: unknown) => void {
  return (error) => {
    if (systemCode(error) !== code) throw error;
  };
}
