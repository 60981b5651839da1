import { sleep } from "../../core/async.js";
import type { Entry } from "../../core/entry.js";
import { fromHistoryEntry, PURGED_REVISION, writeKeptAt } from "../../core/hidden.js";
import type { Revision } from "../namespace/namespace.js";
import { type LookupResult, unsettled } from "../reads/lookup.js";
import { PATHS_PER_TURN } from "../view/batches.js";
import type { Member } from "../view/member.js";
import type { HistoryParts } from "./parts.js";

/** One write of a path that a reader may be shown. */
export interface PastWrite {
  /** As it was written: a file or a tombstone. */
  readonly entry: Entry;
  /** Where its bytes are. */
  readonly revision: Revision<Member>;
  readonly certain: boolean;
  /** It is what the path has now. */
  readonly current: boolean;
}

/** A path's writes, oldest first, after the mark of a purge if it has one. The view must be complete. */
export async function timelineOf(parts: HistoryParts, path: string): Promise<PastWrite[]> {
  const { namespace, znodes, runtime, signal } = parts.view;
  const live = await findShown(parts, path);
  const liveRevision = live?.revision.entry.revision ?? 0n;
  const writes: PastWrite[] = [];
  let looked = 0;
  for (const key of namespace.historyOf(path)) {
    if (++looked % PATHS_PER_TURN === 0) await sleep(runtime.clock, 0, signal);
    const revision = writeKeptAt(key)?.revision ?? 0n;
    // Rule 17 (keep): the path had not reached it when it was looked up.
    if (revision > liveRevision && revision >= znodes.minverOf(path)) break;
    if (live && revision === liveRevision && !live.revision.entry.tombstone) continue;
    const kept = await findShown(parts, key);
    if (kept && !kept.revision.entry.tombstone)
      writes.push({ ...kept, entry: fromHistoryEntry(kept.revision.entry), current: false });
  }
  if (!live) return writes;
  const { entry } = live.revision;
  // A tombstone outlives a purge until it is collected, and then stands for nothing.
  if (!entry.tombstone || ![liveRevision, PURGED_REVISION].includes(writes.at(-1)?.entry.revision ?? liveRevision))
    writes.push({ ...live, entry, current: !entry.tombstone });
  return writes;
}

async function findShown(
  { lookup }: HistoryParts,
  key: string,
): Promise<(LookupResult & { revision: Revision<Member> }) | undefined> {
  const { revision, certain } = await lookup.find(key);
  // Rule 18 (age): a tombstone that has not settled could still be forgotten, and what it hides come back.
  if (revision?.entry.tombstone && !certain) throw unsettled(key);
  return revision && { revision, certain };
}

/** The file that the path had at that time, "absent", or "unknown" if its history has been purged or does not reach back so far. */
export function stateAt(
  { view }: HistoryParts,
  path: string,
  timeline: readonly PastWrite[],
  atMs: number,
): PastWrite | "absent" | "unknown" {
  const isCovered = atMs >= view.folders.keptSinceMs(path, view.runtime.clock.wallMs());
  // A write with no moment is from before the upgrade, and so from before any folder was kept.
  const write = timeline.findLast(({ entry: { takenMs } }) => (takenMs === undefined ? isCovered : takenMs <= atMs));
  if (write?.entry.revision === PURGED_REVISION) return "unknown";
  if (write) return write.entry.tombstone ? "absent" : write;
  return isCovered ? "absent" : "unknown";
}
