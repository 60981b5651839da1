import { type Entry, type EntryId, isNewer } from "../../core/entry.js";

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

/** A path's revisions, by way of the newest. */
export type Layers<H> = Revision<H> | undefined;

export interface Copy<H> {
  readonly holder: H;
  readonly entry: Entry;
  readonly damaged: boolean;
}

const NOBODY: readonly never[] = [];

export function soundHolders<H>({ holders, damaged }: Revision<H>): readonly H[] {
  return damaged.length === 0 ? holders : holders.filter((holder) => !damaged.includes(holder));
}

/** A tombstone or an empty file needs no holder: the leader knows all that there is to it. */
export function isOutOfReach<H>({ entry, holders }: Revision<H>): boolean {
  return entry.size > 0 && holders.length === 0;
}

/** The winner and the revisions under it, newest first. */
export function* revisionsFrom<H>(winner: Layers<H>): Generator<Revision<H>> {
  for (let revision = winner; revision; revision = revision.older) yield revision;
}

/** Whoever holds this revision or one under it. */
export function holdersFrom<H>(revision: Layers<H>): H[] {
  return [...revisionsFrom(revision)].flatMap(({ holders }) => holders);
}

/** The copy replaces whatever its holder had, unless that is newer. */
export function withCopy<H>(layers: Layers<H>, copy: Copy<H>, quorum: number): Layers<H> {
  // A report that is replayed after an inventory can be older than what the inventory showed.
  for (let layer = layers; layer && isNewer(layer.entry, copy.entry); layer = layer.older)
    if (layer.holders.includes(copy.holder)) return layers;
  return joined(withoutCopy(layers, copy.holder, copy.entry), copy, quorum);
}

function joined<H>(layers: Layers<H>, copy: Copy<H>, quorum: number): Revision<H> {
  const { holder, entry, damaged } = copy;
  if (!layers || isNewer(entry, layers.entry))
    return { entry, holders: [holder], damaged: damaged ? [holder] : NOBODY, settled: quorum <= 1, older: layers };
  if (isNewer(layers.entry, entry)) return over(layers, joined(layers.older, copy, quorum));
  return {
    entry: entry.version > layers.entry.version ? { ...layers.entry, version: entry.version } : layers.entry,
    holders: [...layers.holders, holder],
    damaged: damaged ? [...layers.damaged, holder] : layers.damaged,
    settled: layers.settled || layers.holders.length + 1 >= quorum,
    older: layers.older,
  };
}

/** The holder has neither this revision nor an older one. */
export function withoutCopy<H>(layers: Layers<H>, holder: H, id: EntryId): Layers<H> {
  if (!layers) return undefined;
  if (!layers.holders.includes(holder)) return over(layers, withoutCopy(layers.older, holder, id));
  return isNewer(layers.entry, id) ? layers : withoutHolder(layers, holder);
}

export function withoutHolder<H, T extends Pick<Revision<H>, "holders" | "damaged">>(held: T, holder: H): T {
  const stays = (other: H): boolean => other !== holder;
  return { ...held, holders: held.holders.filter(stays), damaged: held.damaged.filter(stays) };
}

/** `keep` is asked about the newest first. */
export function keepOnly<H>(layers: Layers<H>, keep: (revision: Revision<H>) => boolean): Layers<H> {
  if (!layers) return undefined;
  return keep(layers) ? over(layers, keepOnly(layers.older, keep)) : keepOnly(layers.older, keep);
}

function over<H>(revision: Revision<H>, older: Layers<H>): Revision<H> {
  return older === revision.older ? revision : { ...revision, older };
}
