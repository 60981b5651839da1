import { type Entry, tombstoneFor } from "../../core/entry.js";
import { fileOf, fromHistoryEntry, PURGED_REVISION, toHistoryEntry, writeKeptAt } from "../../core/hidden.js";
import { inBatches } from "../view/batches.js";
import type { LeaderView } from "../view/leader-view.js";
import { type HiddenDraft, tombstoneDraft, writeHidden } from "../writes/hidden.js";
import { isLocked, settledNote } from "./notes.js";
import { type HistoryParts, passEarlierWrites } from "./parts.js";
import type { Timekeeper } from "./timekeeper.js";

/** The paths that have history and begin with the prefix. */
export function* pathsWithHistory({ namespace }: LeaderView, prefix: string): Generator<string> {
  let path = namespace.nextWithHistory(prefix, true);
  for (; path?.startsWith(prefix); path = namespace.nextWithHistory(path, false)) yield path;
}

/** Rule 20 (lock): the tombstone of a purge that failed could surface, and remove a version that has been locked since. */
export class PurgesInDoubt {
  private upTo: bigint;

  constructor(private readonly parts: HistoryParts) {
    this.upTo = parts.view.znodes.inheritedMaxver;
  }

  noteFailure(): void {
    this.upTo = this.parts.view.versions.last;
  }

  async resolve(): Promise<void> {
    if (this.upTo > 0n && this.parts.view.znodes.minver <= this.upTo) await passEarlierWrites(this.parts, "A lock");
  }
}

export interface PurgeStep {
  readonly removed: readonly Entry[];
  readonly locked: number;
}

/** Removes all history but that of live and of locked revisions, and yields what it has done. The view must be complete. */
export async function* purge(
  parts: HistoryParts,
  { timekeeper, purges }: { timekeeper: Timekeeper; purges: PurgesInDoubt },
  { path, recursive }: { path: string; recursive: boolean },
  signal: AbortSignal,
): AsyncGenerator<PurgeStep> {
  const { view, repair } = parts;
  const { namespace, runtime } = view;
  // Rule 18 (age): a write that is unaccounted for could otherwise surface later, and bring its history entry along.
  await passEarlierWrites(parts, "A purge");
  const passed = view.znodes.minver;
  function* keys(): Generator<string> {
    const folder = path.endsWith("/") ? path : `${path}/`;
    if (!recursive || folder !== path) yield* namespace.historyOf(path);
    if (recursive) for (const below of pathsWithHistory(view, folder)) yield* namespace.historyOf(below);
  }
  function isDoomed(key: string): boolean {
    const write = writeKeptAt(key);
    if (!write || write.revision >= passed || !namespace.winner(key) || !view.isReached(key)) return false;
    // Rule 17 (keep): the live revision's entry is what will keep it once it is replaced.
    const live = liveFileAt(view, write.path);
    if (!live) return true;
    const note = settledNote(view, live);
    const spared = [live.revision, PURGED_REVISION, BigInt(note?.standsFor ?? 0)];
    return note !== undefined && !spared.includes(write.revision);
  }
  let lastLocked: string | undefined;
  for await (const batch of inBatches(keys(), runtime.clock, signal)) {
    let step: PurgeStep = { removed: [], locked: 0 };
    function draft(): HiddenDraft[] {
      const [doomed, writes]: [string[], Entry[]] = [[], []];
      let locked = 0;
      for (const kept of batch.filter(isDoomed).flatMap((key) => namespace.winner(key)?.entry ?? [])) {
        const write = kept.tombstone ? undefined : fromHistoryEntry(kept);
        if (write && isLocked(view, write, timekeeper.clocks)) [lastLocked, locked] = [write.path, locked + 1];
        // The deletes after a locked revision stay, or it would look as if it were still there.
        else if (!write?.tombstone || write.path !== lastLocked) {
          doomed.push(kept.path);
          if (write) writes.push(write);
        }
      }
      step = { removed: writes.filter(({ revision }) => revision !== PURGED_REVISION), locked };
      return [...marksFor(view, writes), ...doomed.map((key) => tombstoneDraft(view, key))];
    }
    await view.mutexes.paths.run(batch.map(fileOf), () =>
      writeHidden(view, repair, draft).catch((error: unknown) => {
        purges.noteFailure();
        throw error;
      }),
    );
    yield step;
  }
}

function liveFileAt({ namespace }: LeaderView, path: string): Entry | undefined {
  const entry = (namespace.newestSettled(path) ?? namespace.winner(path))?.entry;
  return entry?.tombstone ? undefined : entry;
}

/** Without one, a live file would look as if its present revision had made it, and a restore could delete it. */
function marksFor(view: LeaderView, purged: readonly Entry[]): HiddenDraft[] {
  const marks = new Map<string, HiddenDraft>();
  for (const { path, takenMs = 1 } of purged) {
    const mark = toHistoryEntry({ ...tombstoneFor({ path, revision: PURGED_REVISION }, takenMs), takenMs });
    const isMarked = marks.has(path) || view.namespace.winner(mark.path)?.entry.tombstone === false;
    if (!isMarked && liveFileAt(view, path)) marks.set(path, mark);
  }
  return [...marks.values()];
}
