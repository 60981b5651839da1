import { abortable, ignore } from "../../core/async.js";
import { allocate, release, retain } from "../../core/buffers.js";
import { CairnError } from "../../core/errors.js";
import { KiB, PIECE_BYTES, SMALL_TRANSFER_BYTES } from "../../core/limits.js";
import type { Clock } from "../../core/runtime.js";
import { piecesOf } from "../../transfer/pieces.js";
import type { Chunks, FileData } from "../types/types.js";

/**
 * A slow source's bytes are passed on this often even if they fill no piece, so that the stores do not drop the upload
 * as idle.
 */
const TRICKLE_MS = 1000;
const FIRST_BUFFER_BYTES = 16 * KiB;

type Pieces = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export interface LargeSource {
  /** Undefined if it is not known. */
  readonly size?: number;
  /** Whether `open` may be called again. */
  readonly repeatable: boolean;
  /** The bytes from the start. */
  open(): Pieces;
  /** A source that can be read only once keeps what it has given, and so stays repeatable, until this is called. */
  forgetStart(): void;
  /** Called once a piece has been passed on, so that its memory can be freed. */
  done(piece: Uint8Array): void;
  close(): void;
}

const REPEATABLE = { repeatable: true, forgetStart: ignore };

/** Reads enough of the data to tell a small file, which comes back whole, from a large one. */
export async function openSource(data: FileData, clock: Clock, signal: AbortSignal): Promise<Uint8Array | LargeSource> {
  if (typeof data === "string" || data instanceof Uint8Array) {
    const bytes = toBytes(data);
    // A small file is copied, since it may wait in a batch with others' calls after its own has been aborted.
    return bytes.length <= SMALL_TRANSFER_BYTES
      ? Buffer.from(bytes)
      : { ...REPEATABLE, size: bytes.length, open: () => piecesOf(bytes), done: ignore, close: ignore };
  }
  const start = (): AsyncGenerator<Uint8Array> => rechunk(typeof data === "function" ? data() : data, clock, signal);
  const rest = start();
  const head: Uint8Array[] = [];
  for (let size = 0; size <= SMALL_TRANSFER_BYTES;) {
    const next = await rest.next();
    if (next.done) return Buffer.concat(head);
    head.push(next.value);
    size += next.value.length;
  }
  const close = (): void => void rest.return(undefined).catch(ignore);
  if (typeof data !== "function") return readOnce(head, rest, close);
  async function* firstPass(): AsyncGenerator<Uint8Array> {
    yield* head.splice(0);
    yield* rest;
  }
  let passes = 0;
  return { ...REPEATABLE, open: () => (passes++ === 0 ? firstPass() : start()), done: release, close };
}

function readOnce(kept: Uint8Array[], rest: AsyncIterator<Uint8Array>, close: () => void): LargeSource {
  let repeatable = true;
  return {
    get repeatable() {
      return repeatable;
    },
    async *open() {
      const start = [...kept];
      start.forEach(retain);
      yield* start;
      // Not `yield*`, which would close the source when a pass is given up.
      for (let next = await rest.next(); !next.done; next = await rest.next()) {
        if (repeatable) {
          retain(next.value);
          kept.push(next.value);
        }
        yield next.value;
      }
    },
    forgetStart() {
      repeatable = false;
      kept.splice(0).forEach(release);
    },
    done: release,
    close,
  };
}

/** Copies chunks of any size into pieces of our own, since a source may reuse its buffer. */
async function* rechunk(chunks: Chunks, clock: Clock, signal: AbortSignal): AsyncGenerator<Uint8Array> {
  const iterator = iteratorOf(chunks);
  let size = FIRST_BUFFER_BYTES;
  let buffer = allocate(size);
  let filled = 0;
  let sentAtMs = clock.nowMs();
  try {
    for (;;) {
      const next = await abortable(Promise.resolve(iterator.next()), signal);
      if (next.done) break;
      for (let rest = toBytes(next.value); rest.length > 0;) {
        const part = rest.subarray(0, buffer.length - filled);
        buffer.set(part, filled);
        filled += part.length;
        rest = rest.subarray(part.length);
        if (filled < buffer.length && clock.nowMs() - sentAtMs < TRICKLE_MS) continue;
        const full = filled === buffer.length;
        yield full ? buffer : Buffer.from(buffer.subarray(0, filled));
        if (full) buffer = allocate((size = Math.min(16 * size, PIECE_BYTES)));
        [filled, sentAtMs] = [0, clock.nowMs()];
      }
    }
    if (filled > 0) yield buffer.subarray(0, filled);
  } finally {
    // Not awaited: after an abort the source may still be blocked in its read.
    Promise.resolve(iterator.return?.()).catch(ignore);
  }
}

function iteratorOf(chunks: Chunks): AsyncIterator<unknown> | Iterator<unknown> {
  if (typeof chunks === "object" && chunks !== null) {
    if (Symbol.asyncIterator in chunks) return chunks[Symbol.asyncIterator]();
    if (Symbol.iterator in chunks) return chunks[Symbol.iterator]();
  }
  throw notBytes();
}

function toBytes(chunk: unknown): Uint8Array {
  if (typeof chunk === "string") return Buffer.from(chunk);
  if (chunk instanceof Uint8Array) return chunk;
  throw notBytes();
}

function notBytes(): CairnError {
  return new CairnError("invalid", "A file's data must be a string, a Uint8Array, or an iterable of those.");
}
