import { mkdir, open, unlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import { systemCode } from "../../core/errors.js";
import { syncDirectory } from "../../disk/durable.js";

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

export class DirectoryBlobFiles implements BlobFiles {
  constructor(private readonly root: string) {}

  async create(id: number): Promise<BlobFileWriter> {
    const path = this.pathOf(id);
    await mkdir(dirname(path), { recursive: true });
    const file = await open(path, "w");
    return {
      append: (bytes) => file.writeFile(bytes),
      flush: async () =>
        void (await Promise.all([file.datasync(), syncDirectory(dirname(path)), syncDirectory(this.root)])),
      close: () => file.close(),
    };
  }

  async open(id: number): Promise<BlobFileReader> {
    const file = await open(this.pathOf(id));
    return {
      async read(offset, length) {
        const buffer = Buffer.allocUnsafe(length);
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

  async remove(ids: readonly number[]): Promise<void> {
    const paths = ids.map((id) => this.pathOf(id));
    for (const path of paths) await unlink(path).catch(ignoreMissing);
    for (const directory of new Set(paths.map((path) => dirname(path))))
      await syncDirectory(directory).catch(ignoreMissing);
  }

  private pathOf(id: number): string {
    return join(this.root, (id % FAN_OUT).toString(16).padStart(2, "0"), id.toString(16).padStart(12, "0"));
  }
}

function ignoreMissing(error: unknown): void {
  if (systemCode(error) !== "ENOENT") throw error;
}
