// Where written bytes wait for their fsync or close: in memory while they are few, and then in a file that has no name.
import { randomUUID } from "node:crypto";
import { type FileHandle, open, unlink } from "node:fs/promises";
import { join } from "node:path";
import { ignore } from "../core/async.js";
import { CairnError } from "../core/errors.js";
import { KiB, MiB } from "../core/limits.js";
import { Ranges } from "./ranges.js";

const MEMORY_FOR_ONE_BYTES = 1 * MiB;
const MEMORY_FOR_ALL_BYTES = 48 * MiB;
const FIRST_MEMORY_BYTES = 4 * KiB;
const MOST_RANGES = 1_000_000;

/** What all spools share. */
export class SpoolSpace {
  usedBytes = 0;
  memoryBytes = 0;

  constructor(
    readonly directory: string,
    readonly limitBytes: number,
  ) {}

  async newFile(): Promise<FileHandle> {
    const path = join(this.directory, `cairn-spool-${randomUUID()}`);
    const file = await open(path, "wx+", 0o600);
    await unlink(path).catch((error: unknown) => file.close().then(() => Promise.reject(error as Error)));
    return file;
  }
}

/** One file's bytes, each at its own offset. Its calls must not overlap. */
export class Spool {
  readonly written = new Ranges();
  private memory = Buffer.alloc(0);
  private file: FileHandle | undefined;

  constructor(private readonly space: SpoolSpace) {}

  async write(offset: number, bytes: Uint8Array): Promise<void> {
    const { space, written } = this;
    const end = offset + bytes.length;
    let newBytes = bytes.length;
    for (const [from, to] of written.within(offset, end)) newBytes -= to - from;
    if (space.usedBytes + newBytes > space.limitBytes)
      throw new CairnError(
        "no_space",
        `Over ${space.limitBytes} bytes would be waiting for a close or an fsync; mount with a larger --spool-limit.`,
      );
    if (written.count >= MOST_RANGES)
      throw new CairnError("no_space", `It has changed in ${MOST_RANGES} places since its last close or fsync.`);
    space.usedBytes += newBytes;
    try {
      if (!this.file && this.growMemoryTo(end)) this.memory.set(bytes, offset);
      else await writeAll(this.file ?? (await this.spill()), bytes, offset);
    } catch (error) {
      space.usedBytes -= newBytes;
      throw error;
    }
    written.add(offset, end);
  }

  /** The bytes must have been written. */
  async read(offset: number, into: Uint8Array): Promise<void> {
    if (!this.file) return void this.memory.copy(into, 0, offset, offset + into.length);
    const { bytesRead } = await this.file.read(into, 0, into.length, offset);
    if (bytesRead < into.length) throw new Error("The spool has lost bytes.");
  }

  async cutAt(end: number): Promise<void> {
    const before = this.written.sizeBytes;
    this.written.cutAt(end);
    this.space.usedBytes -= before - this.written.sizeBytes;
    if (before > this.written.sizeBytes) await this.file?.truncate(end).catch(ignore);
  }

  discard(): void {
    this.space.usedBytes -= this.written.sizeBytes;
    this.written.cutAt(0);
    this.setMemory(Buffer.alloc(0));
    this.file?.close().catch(ignore);
    this.file = undefined;
  }

  private growMemoryTo(end: number): boolean {
    const { memory, space } = this;
    if (end <= memory.length) return true;
    const length = Math.min(Math.max(end, 2 * memory.length, FIRST_MEMORY_BYTES), MEMORY_FOR_ONE_BYTES);
    if (end > length || space.memoryBytes + length - memory.length > MEMORY_FOR_ALL_BYTES) return false;
    this.setMemory(Buffer.concat([memory], length));
    return true;
  }

  private async spill(): Promise<FileHandle> {
    const file = await this.space.newFile();
    await writeAll(file, this.memory, 0).catch((error: unknown) =>
      file.close().then(() => Promise.reject(error as Error)),
    );
    this.setMemory(Buffer.alloc(0));
    return (this.file = file);
  }

  private setMemory(memory: Buffer<ArrayBuffer>): void {
    this.space.memoryBytes += memory.length - this.memory.length;
    this.memory = memory;
  }
}

async function writeAll(file: FileHandle, bytes: Uint8Array, offset: number): Promise<void> {
  for (let done = 0; done < bytes.length;)
    done += (await file.write(bytes, done, bytes.length - done, offset + done)).bytesWritten;
}
