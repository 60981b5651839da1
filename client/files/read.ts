import type { Entry } from "../../core/entry.js";
import { CairnError, hasCode, isConnectionFailure, quote } from "../../core/errors.js";
import { entryFromWire, required } from "../../proto/convert.js";
import type { Version } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { readFromReplicas, verifyWhole } from "../../transfer/replica-read.js";
import type { Operation } from "../connection/operation.js";
import type { Past } from "../types/options.js";
import type { ReadOptions } from "../types/types.js";

export interface Located {
  readonly entry: Entry;
  readonly replicas: string[];
  readonly damagedReplicas: string[];
  readonly stale: boolean;
  readonly version?: Version;
}

type Range = Pick<ReadOptions, "offset" | "length">;

export interface OpenRead {
  readonly located: Located;
  /** How many bytes `pieces` will give. */
  readonly length: number;
  readonly pieces: AsyncGenerator<Uint8Array>;
  /** Needed only if `pieces` is not read to its end. */
  readonly close: () => Promise<unknown>;
}

export interface Wanted {
  /** A standby may answer, unless it is about the past. */
  readonly stale?: boolean;
  readonly past?: Past;
  readonly withVersion?: boolean;
}

export async function locate(
  operation: Operation,
  path: string,
  { stale = false, past, withVersion }: Wanted = {},
): Promise<Located> {
  const found = await operation.askLeader(async (leader, options) =>
    past
      ? required((await leader.readPast({ path, which: past }, options)).found, "answer")
      : leader.doRead({ path, stale, withVersion }, options),
  );
  const { replicas, damagedReplicas } = found;
  return { entry: entryFromWire(found.entry), replicas, damagedReplicas, stale: found.stale, version: found.version };
}

/**
 * Rule 7 (read): reads exactly the revision that the leader names. Until the first byte has arrived it may ask
 * again and get a newer one; after that it can only go on with the same revision. `known` is an answer that the
 * leader has given already.
 */
export async function openRead(
  operation: Operation,
  path: string,
  choose: (located: Located) => Range | Promise<Range>,
  { past, withVersion, known }: Omit<Wanted, "stale"> & { known?: Located } = {},
): Promise<OpenRead> {
  for (let answer = known; ; answer = undefined) {
    const located = answer ?? (await locate(operation, path, { past, withVersion }));
    const { offset = 0, length = Infinity } = await choose(located);
    const { size } = located.entry;
    const [start, end] = [Math.min(offset, size), Math.min(offset + length, size)];
    const stream = readRange(operation, located, start, end);
    try {
      const first = await operation.within(stream.next(), "The read");
      const pieces = resuming(operation, located.entry, { start, end, isPast: past !== undefined }, stream, first);
      const close = (): Promise<unknown> => stream.return(undefined);
      return {
        located,
        length: end - start,
        pieces: end - start === size ? verifyWhole(located.entry, pieces) : pieces,
        close,
      };
    } catch (error) {
      await pauseAfterStores(operation, error);
    }
  }
}

async function* resuming(
  operation: Operation,
  { path, revision }: Entry,
  { start, end, isPast }: { start: number; end: number; isPast: boolean },
  opened: AsyncGenerator<Uint8Array>,
  first: IteratorResult<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  let stream = opened;
  let offset = start;
  try {
    for (let next = first; !next.done;) {
      offset += next.value.length;
      yield next.value;
      operation.progressed();
      for (;;) {
        try {
          next = await stream.next();
          break;
        } catch (error) {
          await pauseAfterStores(operation, error);
          const past = isPast ? ({ case: "revision", value: revision } as const) : undefined;
          const located = await locate(operation, path, { past }).catch((cause: unknown) => {
            if (isPast || !hasCode(cause, "not_found")) throw cause;
          });
          if (located?.entry.revision !== revision) throw new ReplacedError(path);
          stream = readRange(operation, located, offset, end);
        }
      }
    }
  } finally {
    await stream.return(undefined);
  }
}

export class ReplacedError extends CairnError {
  constructor(path: string) {
    super("unavailable", `${quote(path)} was replaced or deleted while it was being read; read it again.`);
  }
}

function readRange(
  { context, signal }: Operation,
  located: Located,
  start: number,
  end: number,
): AsyncGenerator<Uint8Array> {
  const { runtime, peers, suspects } = context;
  const replicas = [...suspects.putLast(located.replicas), ...located.damagedReplicas];
  const onFailure = (address: string, error: CairnError): void => {
    if (isConnectionFailure(error)) suspects.add(address);
  };
  return readFromReplicas(runtime.clock, peers, { entry: located.entry, replicas, start, end, signal, onFailure });
}

/**
 * A store's `not_found` means only that it no longer has that revision, so it is retried. Only the leader can say that
 * the file is gone.
 */
function pauseAfterStores(operation: Operation, error: unknown): Promise<void> {
  return operation.pauseAfter(hasCode(error, "not_found") ? new CairnError("unavailable", error.message) : error);
}
