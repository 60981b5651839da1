import { type Entry, type EntryId, isNewer } from "../../core/entry.js";
import { historyIdOf } from "../../core/hidden.js";
import { eraOf } from "../../core/versioning.js";
import { Verdict, WriteKind } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { partialView, unsettled } from "../reads/lookup.js";
import type { LeaderView } from "../view/leader-view.js";
import { lineageOf } from "./lineage.js";

/** The path was empty at some moment after the write was granted, and the entry says nothing of the time before. */
const BEFORE_EMPTY = Symbol("before empty");

/** Rule 6 (acknowledge): what has become of a write. It fails with `unavailable` while that is still open. */
export function verdictOn(view: LeaderView, id: EntryId, kind: WriteKind): Verdict {
  if (!view.folders.known) throw partialView(view, "The outcome of the write is unknown");
  const verdict = judgeByPath(view, id, kind);
  const kept = historyIdOf(id);
  const keptVerdict =
    view.folders.isKept(id.path) || view.namespace.winner(kept.path)
      ? judgeByPath(view, kept, WriteKind.UNSPECIFIED)
      : undefined;
  // Rule 17 (keep): it is in history exactly if it succeeds. So a conditional write that was overtaken succeeds too,
  // which is sound: it was granted on its base, and before the write that overtook it.
  if (keptVerdict === Verdict.UNSEEN) return Verdict.UNSEEN;
  if (keptVerdict === Verdict.ACKNOWLEDGED && verdict !== Verdict.UNSEEN)
    return verdict === Verdict.VOID ? Verdict.UNKNOWABLE : Verdict.ACKNOWLEDGED;
  const alone = verdict === Verdict.UNKNOWABLE && kind !== WriteKind.UNSPECIFIED ? judgeByGrants(view, id) : verdict;
  return keptVerdict !== undefined && alone === Verdict.ACKNOWLEDGED ? Verdict.UNKNOWABLE : alone;
}

/** Rule 17 (keep): in a bucket with versions, a write that never came into history never took effect, whatever followed it. */
export function wasNeverKept(view: LeaderView, id: EntryId): boolean {
  const isVersioned = eraOf(view.folders.erasOf(id.path), id.revision) !== undefined;
  const isLive = view.namespace.winner(id.path)?.entry.revision === id.revision;
  return isVersioned && !isLive && judgeByPath(view, historyIdOf(id), WriteKind.UNSPECIFIED) === Verdict.VOID;
}

/** For an entry that a store has reported, or a tombstone that the leader is writing. */
export function isAcknowledged(view: LeaderView, entry: EntryId & Pick<Entry, "lineage">): boolean {
  const { folders, namespace } = view;
  const settled = settledSince(view, entry);
  const kind = entry.lineage ? WriteKind.CONDITIONAL : WriteKind.UNSPECIFIED;
  if (settled === undefined || judge(settled, entry, kind) !== Verdict.ACKNOWLEDGED) return false;
  // Rule 17 (keep).
  return folders.known && (!folders.isKept(entry.path) || namespace.isDecided(historyIdOf(entry)));
}

function judgeByPath(view: LeaderView, id: EntryId, kind: WriteKind): Verdict {
  const settled = settledSince(view, id);
  const found = settled ? judge(settled, id, kind) : judgeUnseen(view, id);
  return found === BEFORE_EMPTY ? judgeByCollected(view, id, kind) : found;
}

function judgeByGrants({ grants }: LeaderView, id: EntryId): Verdict {
  const succeeded = grants.hasSucceeded(id);
  return succeeded === undefined ? Verdict.UNKNOWABLE : succeeded ? Verdict.ACKNOWLEDGED : Verdict.VOID;
}

function settledSince({ namespace }: LeaderView, id: EntryId): Entry | undefined {
  return namespace.isDecided(id) ? namespace.newestSettled(id.path)?.entry : undefined;
}

/** Judges a write by a settled entry of its path, which is either the write itself or a newer one. */
function judge(settled: Entry, id: EntryId, kind: WriteKind): Verdict | typeof BEFORE_EMPTY {
  if (!isNewer(settled, id)) return Verdict.ACKNOWLEDGED;
  const { start, fromNothing, revisions, cut } = lineageOf(settled);
  if (revisions.includes(id.revision)) return Verdict.ACKNOWLEDGED;
  if (id.revision <= start) {
    if (fromNothing) return id.revision === start ? Verdict.ACKNOWLEDGED : BEFORE_EMPTY;
    // A plain write hides whatever came just before it, so this one can be taken to have come then. But a condition
    // cannot be taken to have held.
    return kind === WriteKind.CONDITIONAL ? Verdict.UNKNOWABLE : Verdict.ACKNOWLEDGED;
  }
  // Each write of the run saw its base, so nothing can have come between them.
  const mayBeAmongThoseCut = cut && kind !== WriteKind.UNSPECIFIED && id.revision < (revisions.at(-1) ?? 0n);
  return mayBeAmongThoseCut ? Verdict.UNKNOWABLE : Verdict.VOID;
}

function judgeUnseen(view: LeaderView, id: EntryId): Verdict | typeof BEFORE_EMPTY {
  const winner = view.namespace.winner(id.path)?.entry;
  if (winner && !isNewer(id, winner)) throw unsettled(id.path);
  if (id.revision >= view.znodes.minver) return Verdict.UNSEEN;
  // Rule 16 (spare): a store that is away may still bring it back.
  if (id.revision >= view.znodes.minverOf(id.path)) throw unsettled(id.path);
  if (!view.complete) throw partialView(view, "The outcome of the write is unknown");
  // Had the write ever taken effect, the round that passed it would have removed the older file.
  return winner && !winner.tombstone ? Verdict.VOID : BEFORE_EMPTY;
}

/** If the write took effect, it or a later one was a delete whose tombstone has been collected. */
function judgeByCollected(view: LeaderView, id: EntryId, kind: WriteKind): Verdict {
  const tombstone = view.collected.since(id);
  if (tombstone === "none") return Verdict.VOID;
  const verdict = tombstone && judge(tombstone, id, kind);
  return verdict === undefined || verdict === BEFORE_EMPTY ? Verdict.UNKNOWABLE : verdict;
}
