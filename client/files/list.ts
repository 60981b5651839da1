import { CairnError } from "../../core/errors.js";
import { entryFromWire } from "../../proto/convert.js";
import {
  type Listed,
  type ListPastRequest,
  type ListRequest,
  PastView,
} from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Operation } from "../connection/operation.js";
import { infoOf } from "../types/file-info.js";
import { pastOf } from "../types/options.js";
import type { ListItem, ListOptions } from "../types/types.js";

const MAX_WIRE_LIMIT = 2 ** 32 - 1;

/** As on the wire, except that a limit of 0 lists nothing. */
export type ListQuery = Partial<Omit<ListRequest, "$typeName" | "$unknown">> & {
  /** Lists history instead. */
  past?: Partial<Pick<ListPastRequest, "view" | "atMs">>;
};

export async function* listFiles(
  operation: Operation,
  pattern: string,
  options: ListOptions,
): AsyncGenerator<ListItem> {
  validatePaging(options);
  const { partial = false, startAfter, limit } = options;
  const query = { pattern, partial, stale: Boolean(options.stale), startAfter, limit, past: pastViewOf(options) };
  for await (const { entry, stale, folder, deletedMs } of listEntries(operation, query)) {
    const item = Object.assign(infoOf(entryFromWire(entry), stale), { folder });
    yield deletedMs > 0n ? { ...item, deletedAt: new Date(Number(deletedMs)) } : item;
  }
}

function pastViewOf({ at, deleted }: ListOptions): ListQuery["past"] {
  if (deleted && at !== undefined)
    throw new CairnError("invalid", "List either the deleted files or those of some time, not both.");
  if (deleted) return { view: PastView.DELETED };
  return at === undefined ? undefined : { view: PastView.AT, atMs: pastOf({ at })?.value };
}

/**
 * Streams a listing from the leader. After a failover it resumes after the last path that it yielded, so it is not for
 * the views that show a path more than once.
 */
export async function* listEntries(operation: Operation, { past, ...query }: ListQuery): AsyncGenerator<Listed> {
  let { startAfter = "", limit: wanted = Infinity } = query;
  while (wanted > 0) {
    const limit = wanted > MAX_WIRE_LIMIT ? 0 : wanted;
    try {
      const list = { ...query, startAfter, limit };
      const pages = operation.streamFromLeader<{ items: Listed[] }>((leader, signal) =>
        past ? leader.listPast({ list, ...past }, { signal }) : leader.list(list, { signal }),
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
