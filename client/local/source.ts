import { constants } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { ignore } from "../../core/async.js";
import { checksumOf } from "../../core/checksum.js";
import { CairnError, quote } from "../../core/errors.js";
import { KiB, PIECE_BYTES } from "../../core/limits.js";
import { type LocalAttributes, localAttributesOf } from "./attributes.js";
import { failedTo } from "./failure.js";

const SMALLEST_BUFFER_BYTES = 4 * KiB;

export interface LocalSource {
  /** A function if the bytes can be read a second time. */
  readonly data: AsyncIterable<Uint8Array> | (() => AsyncIterable<Uint8Array>);
  readonly size?: number;
  readonly attributes?: LocalAttributes;
  close(): Promise<void>;
}

export interface RegularSource extends Required<LocalSource> {
  readonly data: () => AsyncIterable<Uint8Array>;
}

/** Opens a file, a pipe or a device. */
export async function openLocalFile(local: string, flags: number = constants.O_RDONLY): Promise<LocalSource> {
  const file = await open(local, flags).catch(failedTo("read", local));
  try {
    const stats = await file.stat({ bigint: true }).catch(failedTo("read", local));
    if (stats.isDirectory()) throw new CairnError("invalid", `${quote(local)} is a folder; name a file.`);
    // Not awaited for a pipe, whose pending read would hold up an interrupted command.
    if (!stats.isFile())
      return {
        data: chunksOf(file, local, null, PIECE_BYTES),
        close: () => Promise.resolve(void file.close().catch(ignore)),
      };
    const size = Number(stats.size);
    const data = (): AsyncIterable<Uint8Array> => chunksOf(file, local, 0, size);
    return { data, size, attributes: localAttributesOf(stats), close: () => file.close() };
  } catch (error) {
    await file.close();
    throw error;
  }
}

/** For a file that a scan found, and that may have been swapped for a link or a pipe since. */
export async function withRegularFile<T>(local: string, use: (source: RegularSource) => Promise<T>): Promise<T> {
  const source = await openLocalFile(local, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    if (!isRegular(source)) throw new CairnError("invalid", `${quote(local)} is no longer a regular file.`);
    return await use(source);
  } finally {
    await source.close();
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
  { data, size, attributes }: RegularSource,
  stored: LocalAttributes & { readonly size: number; readonly checksum: number },
  signal: AbortSignal,
): Promise<boolean> {
  if (size !== stored.size || attributes.executable !== stored.executable) return false;
  if (attributes.modified.getTime() !== stored.modified.getTime()) return false;
  let checksum = 0;
  for await (const chunk of data()) {
    signal.throwIfAborted();
    checksum = checksumOf(chunk, checksum);
  }
  return checksum === stored.checksum;
}

async function* chunksOf(
  file: FileHandle,
  local: string,
  start: number | null,
  expectedBytes: number,
): AsyncGenerator<Uint8Array> {
  // One buffer is reused, which is safe because the library copies each chunk before it asks for the next.
  const buffer = Buffer.allocUnsafe(Math.min(Math.max(expectedBytes, SMALLEST_BUFFER_BYTES), PIECE_BYTES));
  for (let position = start; ;) {
    const { bytesRead } = await file.read(buffer, 0, buffer.length, position).catch(failedTo("read", local));
    if (bytesRead === 0) return;
    if (position !== null) position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}
