import { constants } from "node:buffer";
import { Readable } from "node:stream";
import { ignore, onAbort, scope } from "../core/async.js";
import { release } from "../core/buffers.js";
import type { Entry } from "../core/entry.js";
import { CairnError, quote } from "../core/errors.js";
import { validatePath } from "../core/path.js";
import { CALL_ENDED } from "../rpc/failures.js";
import type { Context } from "./connection/context.js";
import { withContext } from "./connection/contexts.js";
import { Operation } from "./connection/operation.js";
import { copyFile, moveFile } from "./files/copy.js";
import { appendToFile, createFile } from "./files/create.js";
import { deleteFile } from "./files/delete.js";
import { listFiles } from "./files/list.js";
import { locate, openRead, ReplacedError } from "./files/read.js";
import { shareFile } from "./files/share.js";
import { folderCalls } from "./folders/calls.js";
import { historyCalls } from "./history/calls.js";
import { Locks } from "./locks/locks.js";
import { infoOf } from "./types/file-info.js";
import { pastOf, revisionOf, validateCount } from "./types/options.js";
import type { Cairn, CallOptions, FileInfo, FileStream, ReadOptions, StatOptions } from "./types/types.js";

/** Checks arguments, and gives each call its Operation. */
export function clientFor(context: Context, close: () => Promise<void>): Cairn {
  const write = async ({ signal }: CallOptions, work: (operation: Operation) => Promise<Entry>): Promise<FileInfo> =>
    infoOf(await Operation.run(context, signal, work), false);
  const locks = new Locks(context);
  const contextFor = ({ stale }: StatOptions): Context =>
    stale ? { ...context, finder: context.finder.forStaleReads() } : context;

  const cairn: Cairn = {
    ...folderCalls(() => cairn),
    ...historyCalls(context, () => cairn),

    create: (path, data, options = {}) => write(options, (operation) => createFile(operation, path, data, options)),

    uploadFile: async (local, path, options = {}) =>
      (await import("./local/send.js")).uploadFile(cairn, local, path, options),

    append: (path, data, options = {}) => write(options, (operation) => appendToFile(operation, path, data, options)),

    copy: (from, to, options = {}) =>
      write(options, async (operation) => (await copyFile(operation, from, to, options)).copy),

    move: (from, to, options = {}) => write(options, (operation) => moveFile(operation, from, to, options)),

    read: (path, options = {}) => readStream(context, path, options),

    readFile: (path, options = {}) =>
      Operation.run(context, options.signal, (operation) => readWhole(operation, path, options)),

    stat: (path, options = {}) =>
      Operation.run(contextFor(options), options.signal, async (operation) => {
        validatePath(path);
        const wanted = { stale: Boolean(options.stale), past: pastOf(options) };
        const { entry, stale, replicas } = await locate(operation, path, wanted);
        return Object.assign(infoOf(entry, stale), { replicas: replicas.sort() });
      }),

    delete: (path, options = {}) =>
      Operation.run(context, options.signal, async (operation) => {
        validatePath(path);
        await deleteFile(operation, path, revisionOf(options));
      }),

    async *list(pattern = "", options = {}) {
      if (typeof pattern !== "string" || !pattern.isWellFormed())
        throw new CairnError("invalid", "A pattern must be a string of valid Unicode.");
      const operation = new Operation(contextFor(options), options.signal);
      try {
        yield* listFiles(operation, pattern, options);
      } finally {
        operation.end();
      }
    },

    share: (path, options = {}) =>
      Operation.run(context, options.signal, (operation) => shareFile(operation, path, options)),

    lock: (path, options = {}) => locks.lock(path, options),

    tryLock: (path, options = {}) => locks.tryLock(path, options),

    close: () => locks.close().then(close),
  };
  return withContext(cairn, context);
}

async function readStream(context: Context, path: string, options: ReadOptions): Promise<FileStream> {
  validateRead(path, options);
  // With a signal of its own, so that destroying the stream cancels the transfer.
  const lifetime = scope(context.signal, options.signal);
  const operation = new Operation({ ...context, signal: lifetime.signal }, undefined);
  try {
    const { located, pieces, close } = await openRead(operation, path, () => options, { past: pastOf(options) });
    const stream: Readable = new Readable({
      read() {
        pieces.next().then(
          ({ done, value }) => stream.push(done ? null : value),
          (error: unknown) => stream.destroy(error as Error),
        );
      },
      destroy(error, callback) {
        lifetime.abort(CALL_ENDED);
        Promise.all([pieces.return(undefined), close()]).catch(ignore);
        callback(error);
      },
    });
    // The caller may not be listening yet, and still gets the reason when it reads.
    const stopWatching = onAbort(options.signal, (reason) => stream.on("error", ignore).destroy(reason as Error));
    stream.once("close", stopWatching);
    return Object.assign(stream, { info: infoOf(located.entry, located.stale) });
  } catch (error) {
    lifetime.abort(CALL_ENDED);
    throw error;
  }
}

async function readWhole(operation: Operation, path: string, options: ReadOptions): Promise<Buffer> {
  validateRead(path, options);
  for (;;) {
    const { length, pieces, close } = await openRead(operation, path, () => options, { past: pastOf(options) });
    try {
      if (length > constants.MAX_LENGTH)
        throw new CairnError("invalid", `${quote(path)} is too large for one buffer; stream it with read().`);
      const bytes = Buffer.allocUnsafe(length);
      let filled = 0;
      for await (const piece of pieces) {
        bytes.set(piece, filled);
        filled += piece.length;
        release(piece);
      }
      return bytes;
    } catch (error) {
      await close();
      // The file was replaced during the read. Nothing has been returned yet, so start again on the new revision.
      if (!(error instanceof ReplacedError)) throw error;
    }
  }
}

function validateRead(path: string, { offset, length }: ReadOptions): void {
  validatePath(path);
  validateCount("offset", offset);
  validateCount("length", length);
}
