import { entryFromWire } from "../proto/convert.js";
import { infoOf } from "./file-info.js";
import type { Operation } from "./operation.js";
import type { ListItem } from "./types.js";

/** After a failover it goes on from the last path that it gave. */
export async function* listFiles(operation: Operation, pattern: string, partial: boolean): AsyncGenerator<ListItem> {
  let startAfter = "";
  for (;;) {
    try {
      const pages = operation.streamFromLeader((leader, signal) =>
        leader.list({ pattern, startAfter, partial }, { signal }),
      );
      for await (const { items } of pages)
        for (const { entry, folder, stale } of items) {
          operation.signal.throwIfAborted();
          const item = { ...infoOf(entryFromWire(entry), stale), folder };
          startAfter = item.path;
          yield item;
        }
      return;
    } catch (error) {
      await operation.pauseAfter(error);
    }
  }
}
