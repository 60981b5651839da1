import { checksumOf } from "../core/checksum.js";
import { type Entry, sameContent } from "../core/entry.js";
import { asCairnError, CairnError, quote } from "../core/errors.js";
import { SMALL_TRANSFER_BYTES } from "../core/limits.js";
import type { Clock } from "../core/runtime.js";
import { entryFromWire } from "../proto/convert.js";
import type * as wire from "../proto/gen/cairn/v1/common_pb.js";
import type { Peers } from "../rpc/peers.js";
import { STALL_MS, unlessStalled } from "./stalling.js";

export interface ReplicaRead {
  readonly entry: Entry;
  readonly replicas: readonly string[];
  /** From `start` up to, but not including, `end`. Both lie within the file. */
  readonly start: number;
  readonly end: number;
  readonly signal?: AbortSignal;
  /** Waits for a silent replica even if the leader does without it. */
  readonly patient?: boolean;
  readonly onFailure?: (address: string, error: CairnError) => void;
}

/**
 * Reads exactly one revision, going on from the next replica whenever one fails, until all of them have failed at
 * the same place. So it reads a file whose every copy is damaged, as long as no block is bad in all.
 * It fails with `not_found` if no replica has the revision any more.
 */
export async function* readFromReplicas(clock: Clock, peers: Peers, read: ReplicaRead): AsyncGenerator<Uint8Array> {
  const { entry, replicas, end, signal } = read;
  let offset = read.start;
  let failures: CairnError[] = [];
  for (let attempt = 0; offset < end; attempt++) {
    const address = replicas[attempt % replicas.length];
    if (address === undefined || failures.length === replicas.length) throw summarize(entry, failures);
    try {
      for await (const piece of readFromOne(clock, peers, address, { ...read, start: offset })) {
        offset += piece.length;
        failures = [];
        yield piece;
      }
      if (offset < end) throw new CairnError("unavailable", `The store at ${address} sent too few bytes.`);
    } catch (error) {
      signal?.throwIfAborted();
      const failure = asCairnError(error);
      failures.push(failure);
      read.onFailure?.(address, failure);
    }
  }
}

/** Checks a whole file against its checksum, and does so before it gives out the last piece. */
export async function* verifyWhole(entry: Entry, pieces: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let checksum = 0;
  let size = 0;
  for await (const piece of pieces) {
    checksum = checksumOf(piece, checksum);
    size += piece.length;
    if (size >= entry.size && (size > entry.size || checksum !== entry.checksum))
      throw new CairnError("corrupt", `The bytes of ${quote(entry.path)} changed on their way here; read it again.`);
    yield piece;
  }
}

async function* readFromOne(
  clock: Clock,
  peers: Peers,
  address: string,
  read: ReplicaRead,
): AsyncGenerator<Uint8Array> {
  const { entry, start, end } = read;
  const request = { path: entry.path, revision: entry.revision, offset: BigInt(start), length: BigInt(end - start) };
  if (end - start <= SMALL_TRANSFER_BYTES) {
    const { header, data } = await peers.store(address).fetch(request, { signal: read.signal, timeoutMs: STALL_MS });
    checkHeader(entry, header, address);
    if (data.length > 0) yield data;
    return;
  }
  const isPatient = (): boolean => read.patient ?? false;
  const messages = unlessStalled(clock, address, read.signal, (signal) =>
    peers.store(address).read(request, { signal, isPatient }),
  );
  for await (const { part } of messages)
    if (part.case === "header") checkHeader(entry, part.value, address);
    else if (part.case === "data") yield part.value;
}

function checkHeader(entry: Entry, header: wire.Entry | undefined, address: string): void {
  const held = entryFromWire(header);
  if (held.revision !== entry.revision || !sameContent(held, entry))
    throw new CairnError("not_found", `The store at ${address} holds something else at ${quote(entry.path)}.`);
}

function summarize({ path, revision }: Entry, failures: CairnError[]): CairnError {
  const allAre = (code: string): boolean => failures.length > 0 && failures.every((failure) => failure.code === code);
  if (allAre("corrupt"))
    return new CairnError("corrupt", `Every copy of ${quote(path)} is damaged; restore it from a backup.`);
  if (allAre("denied")) return failures[0] as CairnError;
  if (allAre("not_found"))
    return new CairnError("not_found", `Revision ${revision} of ${quote(path)} has been replaced.`);
  const cause = failures.find((failure) => failure.code === "unavailable") ?? failures[0];
  const detail = cause ? `: ${cause.message}` : ".";
  return new CairnError("unavailable", `No store that holds ${quote(path)} could send it${detail}`, { cause });
}
