import { CairnError } from "../../core/errors.js";
import { entryFromWire } from "../../proto/convert.js";
import type { Listed, ListRequest } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Operation } from "../connection/operation.js";
import { infoOf } from "../types/file-info.js";
import type { ListItem, ListOptions } from "../types/types.js";

const MAX_WIRE_LIMIT = 2 ** 32 - 1;

/** As on the wire, except that a limit of 0 lists nothing. */
export type ListQuery = Partial<Omit<ListRequest, "$typeName" | "$unknown">>;

export async function* listFiles(
  operation: Operation,
  pattern: string,
  options: ListOptions,
): AsyncGenerator<ListItem> {
  validatePaging(options);
  const { partial = false, startAfter, limit } = options;
  const query = { pattern, partial, stale: Boolean(options.stale), startAfter, limit };
  for await (const { entry, stale, folder } of listEntries(operation, query))
    yield { ...infoOf(entryFromWire(entry), stale), folder };
}

/** Streams a listing from the leader. After a failover it resumes after the last path that it yielded. */
export async function* listEntries(operation: Operation, query: ListQuery): AsyncGenerator<Listed> {
  let { startAfter = "", limit: wanted = Infinity } = query;
  while (wanted > 0) {
    const limit = wanted > MAX_WIRE_LIMIT ? 0 : wanted;
    try {
      const pages = operation.streamFromLeader((leader, signal) =>
        leader.list({ ...query, startAfter, limit }, { signal }),
      );
      for await (const { items } of pages)
        for (const listed of items) {
          operation.signal.throwIfAborted();
          startAfter = listed.entry?.path ?? startAfter;
          yield listed;
          if (--wanted === 0) return;
        }
      return;
    } catch (error) {
      await operation.pauseAfter(error);
    }
  }
}

function validatePaging({ startAfter = "", limit = 0 }: ListOptions): void {
  if (typeof startAfter !== "string" || !startAfter.isWellFormed())
    throw new CairnError("invalid", "startAfter must be a path, as a string of valid Unicode.");
  if (!Number.isSafeInteger(limit) || limit < 0)
    throw new CairnError("invalid", "The limit must be a whole number, 0 or more.");
}
