import type { Entry, EntryId } from "../../core/entry.js";
import { quote } from "../../core/errors.js";
import { revisionsFrom } from "../namespace/namespace.js";
import { inBatches } from "./batches.js";
import type { LeaderView } from "./leader-view.js";
import type { Member } from "./member.js";

/** Waiting goes on while winners keep becoming safe, and ends after this long without one. */
const STALL_MS = 5000;

export type CopiesRequired = (entry: Entry, holders: readonly Member[]) => number;

/**
 * Waits until each of these entries, or something newer, is on as many stores as required.
 * Resolves to undefined, or to what it gave up on in words.
 */
export async function awaitCopies(
  view: LeaderView,
  entries: Iterable<Entry>,
  required: CopiesRequired,
  signal: AbortSignal,
): Promise<string | undefined> {
  const { namespace, changes, runtime } = view;
  for await (const batch of inBatches(entries, runtime.clock, signal))
    for (const entry of batch) {
      const needed = (): number => required(entry, holdersOf(view, entry));
      const safe = (): boolean => namespace.isSafeOn(needed(), entry);
      if (safe() || (await changes.until(safe, { signal, timeoutMs: STALL_MS }))) continue;
      return `${quote(entry.path)} is on ${holdersOf(view, entry).length} of the ${needed()} stores that it needs`;
    }
  signal.throwIfAborted();
  return undefined;
}

/**
 * For each path that is short of this many copies, its newest entry among the writes granted so far. Leaving out
 * later ones keeps a stream of new writes from holding up the caller. A path that the walk does not give had its
 * copies when the walk passed, and only a change of members can take them away.
 */
export function* entriesShortOf({ namespace, versions }: LeaderView, copies: number): Generator<Entry> {
  const { last } = versions;
  for (const path of namespace.pathsShortOf(copies)) {
    const newest = [...revisionsFrom(namespace.winner(path))].find(({ entry }) => entry.revision <= last);
    if (newest) yield newest.entry;
  }
}

function holdersOf({ namespace }: LeaderView, { path, revision }: EntryId): readonly Member[] {
  return [...revisionsFrom(namespace.winner(path))].find(({ entry }) => entry.revision === revision)?.holders ?? [];
}
