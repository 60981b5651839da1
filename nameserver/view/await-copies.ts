import type { Entry, EntryId } from "../../core/entry.js";
import { describeKey } from "../../core/hidden.js";
import { isWriteQuorum, type Quorum } from "../../core/quorum.js";
import { countZones } from "../../core/zone.js";
import { revisionsFrom } from "../namespace/namespace.js";
import { inBatches } from "./batches.js";
import type { LeaderView } from "./leader-view.js";
import type { Member } from "./member.js";

/** Waiting goes on while winners keep becoming safe, and ends after this long without one. */
const STALL_MS = 5000;

export interface CopiesWanted {
  /** The write quorum, unless another is given. */
  readonly quorum?: Quorum;
  /** How many stores an entry needs, if that may be more than the quorum. */
  readonly stores?: (entry: Entry, holders: readonly Member[]) => number;
  /** Told of each entry that has to be waited for. */
  readonly onShort?: (entry: Entry) => void;
  /** Whether the caller can do without an entry that is short of copies. */
  readonly excuse?: (entry: Entry) => boolean;
}

/**
 * Waits until each of these entries, or something newer, has settled and has the copies that are wanted.
 * Resolves to undefined, or to what it gave up on in words.
 */
export async function awaitCopies(
  view: LeaderView,
  entries: Iterable<Entry>,
  signal: AbortSignal,
  { quorum = view.quorum, stores, onShort, excuse }: CopiesWanted = {},
): Promise<string | undefined> {
  const { namespace, changes, runtime } = view;
  for await (const batch of inBatches(entries, runtime.clock, signal))
    for (const entry of batch) {
      const needed = (): number => Math.max(quorum.size, stores?.(entry, holdersOf(view, entry)) ?? 0);
      const safe = (): boolean => {
        const holders = namespace.holdersSince(entry);
        return namespace.hasSettled(entry) && holders.length >= needed() && isWriteQuorum(holders, quorum);
      };
      const done = (): boolean => safe() || (excuse?.(entry) ?? false);
      if (done()) continue;
      onShort?.(entry);
      // An excuse can come with time alone.
      if ((await changes.until(done, { signal, timeoutMs: STALL_MS })) || done()) continue;
      const holders = holdersOf(view, entry);
      return holders.length < needed() || !quorum.byZone
        ? `${describeKey(entry.path)} is on ${holders.length} of the ${needed()} stores that it needs`
        : `${describeKey(entry.path)} is in ${countZones(holders)} of the ${quorum.size} zones that it needs`;
    }
  signal.throwIfAborted();
  return undefined;
}

/**
 * For each path that is short of this many copies or of zones, its newest entry among the writes granted so far.
 * Leaving out later ones keeps a stream of new writes from holding up the caller. A path that the walk does not give had its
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
