import { type FileHandle, mkdir, open, unlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import { ignore } from "../../core/async.js";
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

export class DirectoryBlobFiles implements BlobFiles {
  constructor(private readonly root: HeldDirectory) {}

  async create(id: number): Promise<BlobFileWriter> {
    const file = await this.openIn(async (root) => {
      const path = pathOf(root, id);
      // Not recursive, so that it could never make the root anew in a bare mount point.
      await mkdir(dirname(path)).catch(ignoring("EEXIST"));
      return open(path, "w");
    });
    const flushName = (root: string): Promise<unknown> =>
      Promise.all([dirname(pathOf(root, id)), root].map(syncDirectory));
    return new DirectoryBlobWriter(file, () => this.root.use(flushName));
  }

  async open(id: number): Promise<BlobFileReader> {
    const file = await this.openIn((root) => open(pathOf(root, id)));
    return {
      async read(offset, length) {
        const buffer = allocate(length);
        let filled = 0;
        while (filled < length) {
          const { bytesRead } = await file.read(buffer, filled, length - filled, offset + filled);
          if (bytesRead === 0) break;
          filled += bytesRead;
        }
        return buffer.subarray(0, filled);
      },
      close: () => file.close(),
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

  /** Closes the file again if the directory turns out to be lost. */
  private async openIn(opening: (root: string) => Promise<FileHandle>): Promise<FileHandle> {
    let file: FileHandle | undefined;
    try {
      return await this.root.use(async (root) => (file = await opening(root)));
    } catch (error) {
      await file?.close();
      throw error;
    }
  }
}

function pathOf(root: string, id: number): string {
  return join(root, (id % FAN_OUT).toString(16).padStart(2, "0"), id.toString(16).padStart(12, "0"));
}

class DirectoryBlobWriter implements BlobFileWriter {
  private unflushedBytes = 0;
  /** A failure stays here until `flush`, because the kernel reports each only once. */
  private earlyFlush: Promise<void> = Promise.resolve();
  private flushingEarly = false;

  constructor(
    private readonly file: FileHandle,
    private readonly flushName: () => Promise<unknown>,
  ) {}

  async append(bytes: Uint8Array): Promise<void> {
    for (let offset = 0; offset < bytes.length;) offset += (await this.file.write(bytes, offset)).bytesWritten;
    this.unflushedBytes += bytes.length;
    if (this.unflushedBytes < EARLY_FLUSH_BYTES || this.flushingEarly) return;
    [this.unflushedBytes, this.flushingEarly] = [0, true];
    this.earlyFlush = this.file.datasync();
    this.earlyFlush.then(() => (this.flushingEarly = false), ignore);
  }

  async flush(): Promise<void> {
    await this.earlyFlush;
    await Promise.all([this.file.datasync(), this.flushName()]);
  }

  close(): Promise<void> {
    return this.file.close();
  }
}

function ignoring(code: string): (error: unknown) => void {
  return (error) => {
    if (systemCode(error) !== code) throw error;
  };
}
