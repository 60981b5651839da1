// The existing bytes of which a new file is composed.
import { type Entry, NO_ATTRIBUTES } from "../../core/entry.js";
import { asCairnError, CairnError, quote } from "../../core/errors.js";
import type { Operation } from "../connection/operation.js";

/** Without what the stores do not need, so that a thousand sources fit in one message. */
export function asSource(entry: Entry): Entry {
  return { ...entry, attributes: NO_ATTRIBUTES, lineage: undefined };
}

/** A store reads the range, so that the bytes which are overwritten do not cross the network. */
export async function checksumOfRange(
  operation: Operation,
  { path, revision }: Entry,
  start: number,
  end: number,
  replicas: readonly string[],
): Promise<number> {
  if (start === end) return 0;
  const request = { path, revision, offset: BigInt(start), length: BigInt(end - start) };
  let failure: unknown = new Error("It has no sound copy.");
  for (const address of replicas) {
    try {
      const { checksum } = await operation.context.peers.store(address).checksum(request, { signal: operation.signal });
      return checksum;
    } catch (error) {
      operation.signal.throwIfAborted();
      failure = error;
    }
  }
  throw new CairnError("unavailable", `No store could read ${quote(path)}: ${asCairnError(failure).message}`, {
    cause: failure,
  });
}
