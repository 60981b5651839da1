import { PURGED_REVISION } from "../../core/hidden.js";
import { comparePaths } from "../../core/path.js";
import type { Marks } from "../../core/versioning.js";
import { entryToWire } from "../../proto/convert.js";
import { type ListPastRequest, PastView } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { marksToWire } from "../../proto/marks.js";
import type { ItemsAt, Listed, Paths } from "../reads/listing.js";
import type { LeaderView } from "../view/leader-view.js";
import { marksOf, settledNote } from "./notes.js";
import type { HistoryParts } from "./parts.js";
import { type PastWrite, stateAt, timelineOf } from "./timeline.js";

/** The paths that have history, and for the views that show live files, those too. */
export function pathsOfPast({ namespace }: LeaderView, view: PastView): Paths {
  const withLive = view !== PastView.DELETED && view !== PastView.EARLIER;
  function nextPath(path: string, inclusive: boolean): string | undefined {
    const kept = namespace.nextWithHistory(path, inclusive);
    const live = withLive ? namespace.nextPath(path, inclusive) : undefined;
    if (!live?.startsWith("/")) return kept;
    return kept !== undefined && comparePaths(kept, live) < 0 ? kept : live;
  }
  return { nextPath };
}

export function itemsOfPast(parts: HistoryParts, { view, atMs }: ListPastRequest): ItemsAt {
  const itemOf = ({ entry, certain, current }: PastWrite, marks?: Marks): Listed => ({
    entry: entryToWire({ ...parts.lookup.shown(entry), lineage: undefined }),
    stale: !certain,
    current,
    version: marks && { marks: marksToWire(marks) },
  });
  function withMarks(write: PastWrite): Listed {
    const marks = marksOf(parts.view, write.entry, settledNote(parts.view, write.entry) ?? {});
    const hasAny = marks.tags.length > 0 || marks.isPublic || marks.legalHold || marks.retention;
    return itemOf(write, hasAny ? marks : undefined);
  }
  return async (path) => {
    const timeline = await timelineOf(parts, path);
    switch (view) {
      case PastView.AT:
      case PastView.AT_WITH_UNKNOWN: {
        const state = timeline.length > 0 ? stateAt(parts, path, timeline, Number(atMs)) : "absent";
        if (typeof state !== "string") return [itemOf(state)];
        return state === "unknown" && view === PastView.AT_WITH_UNKNOWN ? [{ entry: { path }, unknown: true }] : [];
      }
      case PastView.DELETED: {
        const last = timeline.findLastIndex(({ entry }) => !entry.tombstone);
        const [file, deletion] = [timeline[last], timeline[last + 1]];
        return file && !file.current ? [{ ...itemOf(file), deletedMs: BigInt(deletion?.entry.takenMs ?? 0) }] : [];
      }
      case PastView.EARLIER:
        return timeline.filter(({ entry, current }) => !entry.tombstone && !current).map((write) => itemOf(write));
      default:
        return timeline.filter(({ entry }) => entry.revision !== PURGED_REVISION).map(withMarks);
    }
  };
}
