import { type Entry, type EntryId, isNewer, maxVersion } from "../../core/entry.js";
import { isWriteQuorum, type Quorum } from "../../core/quorum.js";
import type { Zoned } from "../../core/zone.js";

/** One revision of a path, and who held it at the moment of asking. It never changes: after any wait, ask again. */
export interface Revision<H> {
  readonly entry: Entry;
  /** In no particular order. A store holds at most one revision of a path. */
  readonly holders: readonly H[];
  /** Those of `holders` whose bytes are bad. */
  readonly damaged: readonly H[];
  /** A write quorum has held it at some moment of this term, so it may be acknowledged and served. */
  readonly settled: boolean;
  readonly older: Revision<H> | undefined;
}

/** A path's revisions, as a linked list from the newest to the oldest. */
export type RevisionList<H> = Revision<H> | undefined;

export interface Copy<H> {
  readonly holder: H;
  readonly entry: Entry;
  readonly damaged: boolean;
}

const NOBODY: readonly never[] = [];

export function soundHolders<H>({ holders, damaged }: Pick<Revision<H>, "holders" | "damaged">): readonly H[] {
  return damaged.length === 0 ? holders : holders.filter((holder) => !damaged.includes(holder));
}

/** A tombstone or an empty file needs no holder: the leader knows all that there is to it. */
export function isOutOfReach<H>({ entry, holders }: Revision<H>): boolean {
  return entry.size > 0 && holders.length === 0;
}

/** The winner and the revisions under it, newest first. */
export function* revisionsFrom<H>(winner: RevisionList<H>): Generator<Revision<H>> {
  for (let revision = winner; revision; revision = revision.older) yield revision;
}

/** Whoever holds this revision or one under it. */
export function holdersFrom<H>(revision: RevisionList<H>): H[] {
  return revision ? [...revision.holders, ...holdersFrom(revision.older)] : [];
}

/** The copy replaces whatever its holder had, unless that is newer. */
export function withCopy<H extends Zoned>(revisions: RevisionList<H>, copy: Copy<H>, quorum: Quorum): RevisionList<H> {
  // A report that is replayed after an inventory can be older than what the inventory showed.
  for (let revision = revisions; revision && isNewer(revision.entry, copy.entry); revision = revision.older)
    if (revision.holders.includes(copy.holder)) return revisions;
  return joined(withoutCopy(revisions, copy.holder, copy.entry), copy, quorum);
}

function joined<H extends Zoned>(revisions: RevisionList<H>, copy: Copy<H>, quorum: Quorum): Revision<H> {
  const { holder, entry, damaged } = copy;
  if (!revisions || isNewer(entry, revisions.entry)) {
    const holders = [holder];
    return {
      entry,
      holders,
      damaged: damaged ? holders : NOBODY,
      settled: isWriteQuorum(holders, quorum),
      older: revisions,
    };
  }
  if (isNewer(revisions.entry, entry)) return over(revisions, joined(revisions.older, copy, quorum));
  const holders = [...revisions.holders, holder];
  return {
    entry: merged(revisions.entry, entry),
    holders,
    damaged: damaged ? [...revisions.damaged, holder] : revisions.damaged,
    settled: revisions.settled || isWriteQuorum(holders, quorum),
    older: revisions.older,
  };
}

/** A write that was sent again has a later moment on some stores, but it was taken at the first. */
function merged(known: Entry, copy: Entry): Entry {
  const isEarlier = (copy.takenMs ?? Infinity) < (known.takenMs ?? Infinity);
  if (!isEarlier && copy.version <= known.version) return known;
  return { ...known, version: maxVersion(known.version, copy.version), takenMs: (isEarlier ? copy : known).takenMs };
}

/** The holder has neither this revision nor an older one. */
export function withoutCopy<H>(revisions: RevisionList<H>, holder: H, id: EntryId): RevisionList<H> {
  if (!revisions) return undefined;
  if (!revisions.holders.includes(holder)) return over(revisions, withoutCopy(revisions.older, holder, id));
  if (isNewer(revisions.entry, id)) return revisions;
  const { entry, holders, damaged, settled, older } = revisions;
  return { entry, holders: without(holders, holder), damaged: without(damaged, holder), settled, older };
}

export function without<H>(holders: readonly H[], holder: H): readonly H[] {
  return holders.length === 0 ? holders : holders.filter((other) => other !== holder);
}

/** Settles the revisions whose holders make this quorum. */
export function settledBy<H extends Zoned>(revisions: RevisionList<H>, quorum: Quorum): RevisionList<H> {
  if (!revisions) return undefined;
  const settles = !revisions.settled && isWriteQuorum(revisions.holders, quorum);
  return over(settles ? { ...revisions, settled: true } : revisions, settledBy(revisions.older, quorum));
}

/** `keep` is asked about the newest first. */
export function keepOnly<H>(revisions: RevisionList<H>, keep: (revision: Revision<H>) => boolean): RevisionList<H> {
  if (!revisions) return undefined;
  return keep(revisions) ? over(revisions, keepOnly(revisions.older, keep)) : keepOnly(revisions.older, keep);
}

function over<H>(revision: Revision<H>, older: RevisionList<H>): Revision<H> {
  const { entry, holders, damaged, settled } = revision;
  return older === revision.older ? revision : { entry, holders, damaged, settled, older };
}
