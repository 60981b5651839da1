import { CairnError, quote } from "../../core/errors.js";
import { validatePath } from "../../core/path.js";
import type { Marks } from "../../core/versioning.js";
import { entryFromWire } from "../../proto/convert.js";
import type { Listed } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { marksFromWire } from "../../proto/marks.js";
import type { Operation } from "../connection/operation.js";
import { infoOf } from "../types/file-info.js";
import type { HistoryItem } from "../types/types.js";

export async function historyOf(operation: Operation, path: string): Promise<HistoryItem[]> {
  validatePath(path);
  const items = await operation.readFromLeader(
    (leader, signal) => leader.listPast({ list: { tree: path } }, { signal }),
    itemsIn,
  );
  if (items.length === 0 && path !== "/")
    throw new CairnError("not_found", `There is no file, folder or history at ${quote(path)}.`);
  return items.sort((a, b) => Number(b.revision - a.revision));
}

async function itemsIn(pages: AsyncIterable<{ items: Listed[] }>): Promise<HistoryItem[]> {
  const all: HistoryItem[] = [];
  for await (const { items } of pages)
    for (const { entry: sent, stale, current, version } of items) {
      const entry = entryFromWire(sent);
      const time = entry.takenMs === undefined ? undefined : new Date(entry.takenMs);
      all.push({
        ...infoOf(entry, stale),
        time,
        deleted: entry.tombstone,
        current,
        ...shownMarks(marksFromWire(version?.marks)),
      });
    }
  return all;
}

function shownMarks({ tags, isPublic, retention, legalHold }: Marks): Partial<HistoryItem> {
  return {
    ...(tags.length > 0 && { tags: Object.fromEntries(tags) }),
    ...(isPublic && { public: true }),
    ...(retention && { lockedUntil: new Date(retention.untilMs) }),
    ...(legalHold && { legalHold }),
  };
}
