import { CairnError } from "../core/errors.js";
import { entryFromWire } from "../proto/convert.js";
import { infoOf } from "./file-info.js";
import type { Operation } from "./operation.js";
import type { ListItem, ListOptions } from "./types.js";

const MAX_WIRE_LIMIT = 2 ** 32 - 1;

/** After a failover it goes on from the last path that it gave. */
export async function* listFiles(
  operation: Operation,
  pattern: string,
  options: ListOptions,
): AsyncGenerator<ListItem> {
  validatePaging(options);
  const { partial = false } = options;
  const stale = Boolean(options.stale);
  let { startAfter = "", limit: wanted = Infinity } = options;
  while (wanted > 0) {
    const limit = wanted > MAX_WIRE_LIMIT ? 0 : wanted;
    try {
      const pages = operation.streamFromLeader((leader, signal) =>
        leader.list({ pattern, startAfter, partial, limit, stale }, { signal }),
      );
      for await (const { items } of pages)
        for (const listed of items) {
          operation.signal.throwIfAborted();
          const item = { ...infoOf(entryFromWire(listed.entry), listed.stale), folder: listed.folder };
          startAfter = item.path;
          yield item;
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
