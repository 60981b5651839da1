import { randomBytes } from "node:crypto";
import { chmod, type FileHandle, open, realpath, rename, rm, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { getSystemErrorMap } from "node:util";
import { abortable, ignore } from "../core/async.js";
import { CairnError, messageOf, quote, systemCode } from "../core/errors.js";
import { PIECE_BYTES } from "../core/limits.js";

export interface LocalSource {
  /** A function if the bytes can be read a second time. */
  readonly data: AsyncIterable<Uint8Array> | (() => AsyncIterable<Uint8Array>);
  readonly size?: number;
  close(): Promise<void>;
}

/** Opens a file, or standard input for "-". */
export async function openLocal(local: string): Promise<LocalSource> {
  if (local === "-") return { data: process.stdin, close: () => Promise.resolve() };
  const file = await open(local).catch((error: unknown) => {
    throw localFailure("read", local, error);
  });
  const stats = await file.stat();
  if (stats.isDirectory()) {
    await file.close();
    throw new CairnError("invalid", `${quote(local)} is a folder; name a file.`);
  }
  // Not awaited for a pipe, whose pending read would hold up an interrupted command.
  if (!stats.isFile())
    return { data: chunksOf(file, local, null), close: () => Promise.resolve(void file.close().catch(ignore)) };
  return { data: () => chunksOf(file, local, 0), size: stats.size, close: () => file.close() };
}

async function* chunksOf(file: FileHandle, local: string, start: number | null): AsyncGenerator<Uint8Array> {
  // The library copies each chunk before it asks for the next.
  const buffer = Buffer.allocUnsafe(PIECE_BYTES);
  for (let position = start; ;) {
    const { bytesRead } = await file.read(buffer, 0, buffer.length, position).catch((error: unknown) => {
      throw localFailure("read", local, error);
    });
    if (bytesRead === 0) return;
    if (position !== null) position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}

/** Writes to standard output for "-", into a folder under the file's own name, or else to that file. */
export async function saveLocal(
  local: string,
  path: string,
  chunks: AsyncIterable<Uint8Array>,
  signal: AbortSignal,
): Promise<string> {
  if (local === "-") {
    await abortable(pipeline(chunks, process.stdout, { end: false }), signal);
    return local;
  }
  let target = local;
  try {
    if (local.endsWith("/") || (await stat(local).catch(ignore))?.isDirectory()) target = join(local, fileNameOf(path));
    const existing = await stat(target).catch(ignore);
    // A device or a pipe cannot be replaced, and has no partial file to leave behind.
    if (existing && !existing.isFile())
      await abortable(
        open(target, "w").then((file) => writeAll(file, chunks, false)),
        signal,
      );
    else await replaceFile(existing ? await realpath(target) : target, chunks, existing?.mode);
    return target;
  } catch (error) {
    throw error instanceof Error && "errno" in error ? localFailure("write", target, error) : error;
  }
}

function fileNameOf(path: string): string {
  const name = path.slice(path.lastIndexOf("/") + 1);
  if (name === "" || name === "." || name === ".." || name !== basename(name))
    throw new CairnError("invalid", `${quote(path)} has no name that a local file can take; name the file to write.`);
  return name;
}

/** The final name never shows anything but the old file or the whole new one. */
async function replaceFile(target: string, chunks: AsyncIterable<Uint8Array>, mode: number | undefined): Promise<void> {
  const draft = join(dirname(target), `.cairn-${randomBytes(6).toString("hex")}.part`);
  const file = await open(draft, "wx", mode);
  try {
    await writeAll(file, chunks, true);
    // The umask has taken bits away. Not every file system can put them back.
    if (mode !== undefined) await chmod(draft, mode & 0o777).catch(ignore);
    await rename(draft, target);
  } catch (error) {
    await rm(draft, { force: true });
    throw error;
  }
}

async function writeAll(file: FileHandle, chunks: AsyncIterable<Uint8Array>, flush: boolean): Promise<void> {
  try {
    for await (const chunk of chunks) await file.writeFile(chunk);
    if (flush) await file.datasync();
  } finally {
    await file.close();
  }
}

const USER_ERRORS = new Set(["ENOENT", "ENOTDIR", "EISDIR", "ENAMETOOLONG", "ELOOP", "EACCES", "EPERM", "EROFS"]);

function localFailure(verb: "read" | "write", local: string, error: unknown): Error {
  const cause = getSystemErrorMap().get((error as { errno?: number }).errno ?? 0)?.[1] ?? messageOf(error);
  const message = `Cannot ${verb} the local file ${quote(local)}: ${cause}.`;
  return USER_ERRORS.has(systemCode(error) ?? "")
    ? new CairnError("invalid", message, { cause: error })
    : new Error(message, { cause: error });
}
