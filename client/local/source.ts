import { type BigIntStats, constants, fstatSync } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { ignore } from "../../core/async.js";
import { checksumOf } from "../../core/checksum.js";
import { CairnError, quote } from "../../core/errors.js";
import { KiB, PIECE_BYTES } from "../../core/limits.js";
import type { Content } from "../../transfer/commit.js";
import { type LocalAttributes, localAttributesOf } from "./attributes.js";
import { changeBetween, FIRST_TRY, LocalChangeError, type Steadiness } from "./changes.js";
import { failedTo, localFailure } from "./failure.js";

const SMALLEST_BUFFER_BYTES = 4 * KiB;

export interface LocalSource {
  /** A function if the bytes can be read a second time. They then end in a LocalChangeError if they have changed. */
  readonly data: AsyncIterable<Uint8Array> | (() => AsyncIterable<Uint8Array>);
  readonly size?: number;
  readonly attributes?: LocalAttributes;
  close(): Promise<void>;
}

export interface RegularSource extends Required<LocalSource> {
  readonly data: () => AsyncIterable<Uint8Array>;
  checksum(signal?: AbortSignal): Promise<number>;
}

/** Opens a file, a pipe or a device. */
export async function openLocalFile(
  local: string,
  { mayGrow, leastBytes }: Steadiness = FIRST_TRY,
  flags: number = constants.O_RDONLY,
): Promise<LocalSource | RegularSource> {
  const file = await open(local, flags).catch(failedTo("read", local));
  try {
    const stats = statsOf(file, local);
    if (stats.isDirectory()) throw new CairnError("invalid", `${quote(local)} is a folder; name a file.`);
    // Not awaited for a pipe, whose pending read would hold up an interrupted command.
    if (!stats.isFile())
      return {
        data: chunksOf(file, local, null, PIECE_BYTES),
        close: () => Promise.resolve(void file.close().catch(ignore)),
      };
    const size = Number(stats.size);
    if (size < leastBytes) throw new LocalChangeError(local, size);
    return {
      data: () => steadyChunksOf(file, local, stats, mayGrow),
      checksum: (signal) => checksumOfStart(chunksOf(file, local, 0, size), Infinity, signal),
      size,
      attributes: localAttributesOf(stats),
      close: () => file.close(),
    };
  } catch (error) {
    await file.close();
    throw error;
  }
}

/** For a file that a scan found, and that may have been swapped for a link or a pipe since. */
export async function withRegularFile<T>(
  local: string,
  use: (source: RegularSource) => Promise<T>,
  steadiness?: Steadiness,
): Promise<T> {
  const flags = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
  const source = await openLocalFile(local, steadiness, flags);
  try {
    if (!isRegular(source)) throw new CairnError("invalid", `${quote(local)} is no longer a regular file.`);
    return await use(source);
  } finally {
    await source.close();
  }
}

/** The system has an open file's details at hand, so asking takes less time than handing the question to a thread. */
function statsOf(file: FileHandle, local: string): BigIntStats {
  try {
    return fstatSync(file.fd, { bigint: true });
  } catch (error) {
    throw localFailure("read", local, error);
  }
}

function isRegular(source: LocalSource): source is RegularSource {
  return source.attributes !== undefined;
}

/**
 * Compares both time and checksum, since neither is enough: times can be set back, and all files that end in their own
 * CRC-32 have the same checksum.
 */
export async function isSameFile(
  source: RegularSource,
  stored: LocalAttributes & Content,
  signal: AbortSignal,
): Promise<boolean> {
  const { executable, modified } = source.attributes;
  if (executable !== stored.executable || modified.getTime() !== stored.modified.getTime()) return false;
  return hasContent(source, stored, signal);
}

export async function hasContent(source: RegularSource, stored: Content, signal: AbortSignal): Promise<boolean> {
  return source.size === stored.size && (await source.checksum(signal)) === stored.checksum;
}

/** The check comes before the end of the data, and so before the write is committed. */
async function* steadyChunksOf(
  file: FileHandle,
  local: string,
  opened: BigIntStats,
  mayGrow: boolean,
): AsyncGenerator<Uint8Array> {
  const read = { size: 0, checksum: 0 };
  for await (const chunk of chunksOf(file, local, 0, Number(opened.size))) {
    read.size += chunk.length;
    read.checksum = checksumOf(chunk, read.checksum);
    yield chunk;
  }
  const change = changeBetween(opened, statsOf(file, local));
  if (change === "none") return;
  const mayBeSame = read.size >= opened.size && (change === "touched" || (change === "grown" && mayGrow));
  if (!mayBeSame || (await checksumOfStart(chunksOf(file, local, 0, read.size), read.size)) !== read.checksum)
    throw new LocalChangeError(local, Number(opened.size));
}

async function checksumOfStart(
  chunks: AsyncIterable<Uint8Array>,
  bytes: number,
  signal?: AbortSignal,
): Promise<number> {
  let [checksum, left] = [0, bytes];
  for await (const chunk of chunks) {
    signal?.throwIfAborted();
    checksum = checksumOf(chunk.subarray(0, left), checksum);
    if ((left -= chunk.length) <= 0) break;
  }
  return checksum;
}

async function* chunksOf(
  file: FileHandle,
  local: string,
  start: number | null,
  expectedBytes: number,
): AsyncGenerator<Uint8Array> {
  // One buffer is reused, which is safe because the library copies each chunk before it asks for the next.
  const buffer = Buffer.allocUnsafe(Math.min(Math.max(expectedBytes + 1, SMALLEST_BUFFER_BYTES), PIECE_BYTES));
  for (let position = start; ;) {
    const { bytesRead } = await file.read(buffer, 0, buffer.length, position).catch(failedTo("read", local));
    if (bytesRead === 0) return;
    if (position !== null) position += bytesRead;
    yield buffer.subarray(0, bytesRead);
    // A read that stops short just where the file should end has found that end.
    if (position === expectedBytes && bytesRead < buffer.length) return;
  }
}
