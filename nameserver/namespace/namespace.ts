import { type Entry, type EntryId, isNewer, maxVersion } from "../../core/entry.js";
import { fileOf, HISTORY, historyRange } from "../../core/hidden.js";
import { isWriteQuorum, type Quorum } from "../../core/quorum.js";
import { Groups, type Holder } from "./groups.js";
import {
  holdersFrom,
  isOutOfReach,
  keepOnly,
  type Revision,
  type RevisionList,
  revisionsFrom,
  settledBy,
  soundHolders,
  withCopy,
  withoutCopy,
} from "./revisions.js";
import * as Trait from "./traits.js";
import { type Watcher, Winners } from "./winners.js";

export { type Holder, holdersFrom, isOutOfReach, type Revision, revisionsFrom, soundHolders };

export interface NamespaceRules {
  readonly replicas: number;
  readonly quorum: Quorum;
  /** Higher revisions were handed out in this term. */
  readonly inheritedMaxver: bigint;
}

/** For a plain mirror of the stores' rows: nothing settles or is under-replicated, and a revision goes with its last holder. */
export const MIRROR_RULES: NamespaceRules = {
  replicas: 0,
  quorum: { size: Infinity, byZone: false },
  inheritedMaxver: 0n,
};

/**
 * The leader's view of every path, built from reports alone. It does no I/O. It finds the paths that need work, so
 * that neither repair nor collection has to look at the others.
 *
 * Paths are given one at a time, in the order of their UTF-8 bytes, and the namespace may change in between. A walk
 * gives every path that qualifies at the moment when the walk passes it.
 */
export class Namespace<H extends Holder> {
  private winners: Winners<H>;
  /** Revisions up to here may have been acknowledged without this view showing it. */
  private inheritedThrough: bigint;
  /** By path, the revisions that had settled only with a damaged copy when a holder left. */
  private readonly neverSound = new Map<string, bigint>();

  constructor(private rules: NamespaceRules) {
    this.inheritedThrough = rules.inheritedMaxver;
    this.winners = new Winners(new Groups(rules.replicas));
  }

  get files(): number {
    return this.winners.count(Trait.FILE) - this.hiddenCount;
  }

  /** Without their tombstones. */
  get hiddenCount(): number {
    return this.winners.count(Trait.HIDDEN);
  }

  hiddenOn(holder: H): number {
    return this.winners.countWhere(
      ({ hidden, tombstone, holders }) => hidden && !tombstone && holders.includes(holder),
    );
  }

  /** The keys of the history entries from this revision on, in batches that may be empty. */
  historySince(revision: bigint): Generator<string[]> {
    return this.winners.pathsSince(Trait.HIDDEN, revision, HISTORY);
  }

  /** The watcher must not use the namespace. */
  watch(watcher: Watcher): void {
    this.winners.watcher = watcher;
  }

  get tombstones(): number {
    return this.winners.count(Trait.TOMBSTONE);
  }

  /** How many winners have fewer sound copies than the replica count. */
  get underReplicatedCount(): number {
    return this.winners.count(Trait.UNDER_REPLICATED);
  }

  /** How many copies those winners lack in all. */
  get missingCopies(): number {
    const { replicas } = this.rules;
    let missing = 0;
    for (let sound = 0; sound < replicas; sound++)
      missing += (replicas - sound) * this.winners.count(Trait.underReplicatedWith(sound));
    return missing;
  }

  get surplusCount(): number {
    return this.winners.count(Trait.SURPLUS);
  }

  get unavailableCount(): number {
    return this.winners.count(Trait.OUT_OF_REACH);
  }

  /** How many winners are on no store, or only on stores whose copies are damaged. */
  get withoutSoundCopyCount(): number {
    return this.winners.count(Trait.underReplicatedWith(0));
  }

  /** How many files have sound copies that make no quorum without the damaged ones. */
  get fragileCount(): number {
    return this.winners.countWhere(({ holders, damaged }) => {
      const sound = holders.filter((holder) => !damaged.includes(holder));
      return damaged.length > 0 && sound.length > 0 && !isWriteQuorum(sound, this.rules.quorum);
    });
  }

  /** How many winners a draining store holds. */
  get drainingCount(): number {
    return this.winners.count(Trait.DRAINING);
  }

  draining(): Generator<string> {
    return this.winners.pathsWith(Trait.DRAINING);
  }

  /** How many winners have sound copies that share a zone, and are in fewer zones than this. */
  countInFewerZonesThan(zones: number): number {
    return this.winners.count(Trait.crowdedBelow(zones));
  }

  inFewerZonesThan(zones: number): Generator<string> {
    return this.winners.pathsWith(Trait.crowdedBelow(zones));
  }

  filePaths(): Generator<string> {
    return this.winners.pathsWith(Trait.FILE);
  }

  /** Tombstones count too. Its cost grows with the number of groups, not of paths. */
  winnersOn(holder: H): number {
    return this.winners.countWhere(({ holders }) => holders.includes(holder));
  }

  outdatedOn(holder: H): number {
    return this.withOlder().filter(({ older }) => holdersFrom(older).includes(holder)).length;
  }

  /** Must be called when a holder has begun or ceased to drain. */
  reclassify(): void {
    this.winners.reclassify();
  }

  /** The under-replicated paths whose winners have fewer sound copies than this, and those in too few zones to settle. */
  pathsShortOf(copies: number): Generator<string> {
    return this.winners.pathsWith(Trait.underReplicatedBelow(copies) | this.crowdedOutOfQuorum);
  }

  /** How many winners have sound copies that share a zone, and so are in too few for the write quorum. */
  get shortOfZonesCount(): number {
    return this.winners.count(this.crowdedOutOfQuorum);
  }

  shortOfZones(): Generator<string> {
    return this.winners.pathsWith(this.crowdedOutOfQuorum);
  }

  /** The under-replicated paths, in one walk for each number of copies. One that gains or loses a copy may come twice or not at all. */
  *fewestCopiesFirst(copies: number): Generator<string> {
    for (let sound = 0; sound < copies; sound++) yield* this.winners.pathsWith(Trait.underReplicatedWith(sound));
  }

  /** The paths whose winners have more holders than the replica count. */
  surplus(): Generator<string> {
    return this.winners.pathsWith(Trait.SURPLUS);
  }

  /** The paths of files that cannot be copied, because no registered store has their winner. */
  unavailable(): Generator<string> {
    return this.winners.pathsWith(Trait.OUT_OF_REACH);
  }

  /** The winners of the paths that also have older revisions. */
  withOlder(): Revision<H>[] {
    return this.winners.withOlder();
  }

  /** Every path that has a tombstone, and some others. */
  *collectable(): Generator<string> {
    yield* this.winners.pathsWith(Trait.TOMBSTONE);
    // Second, because a write that lands meanwhile moves a tombstone from the top of its path to here.
    for (const { entry } of this.withOlder()) yield entry.path;
  }

  /** The first path that sorts after `path`, or at it if `inclusive`. Settled tombstones are left out. */
  nextPath(path: string, inclusive: boolean): string | undefined {
    return this.winners.next(path, inclusive, Trait.LISTABLE);
  }

  /** Likewise, those that begin with the prefix. */
  *pathsFrom(prefix: string): Generator<string> {
    for (let path = this.nextPath(prefix, true); path?.startsWith(prefix); path = this.nextPath(path, false))
      yield path;
  }

  /** The keys of a path's history entries, oldest first. */
  *historyOf(path: string): Generator<string> {
    const [after, before] = historyRange(path);
    for (const key of this.pathsFrom(after)) {
      if (key >= before) return;
      yield key;
    }
  }

  /** The first path with a history entry that sorts after `path`, or at it if `inclusive`. */
  nextWithHistory(path: string, inclusive: boolean): string | undefined {
    const key = this.nextPath(historyRange(path)[inclusive ? 0 : 1], true);
    return key?.startsWith(HISTORY) ? fileOf(key) : undefined;
  }

  winner(path: string): Revision<H> | undefined {
    return this.winners.get(path);
  }

  newestSettled(path: string): Revision<H> | undefined {
    let revision = this.winner(path);
    while (revision && !revision.settled) revision = revision.older;
    return revision;
  }

  isOfThisTerm({ revision }: Pick<Entry, "revision">): boolean {
    return revision > this.inheritedThrough;
  }

  /** A quorum has had sound copies of this write, or has had a newer one. */
  isDecided(id: EntryId): boolean {
    const settled = this.newestSettled(id.path);
    if (!settled || isNewer(id, settled.entry)) return false;
    return (
      isNewer(settled.entry, id) ||
      (settled.damaged.length === 0 && this.neverSound.get(id.path) !== id.revision) ||
      isWriteQuorum(soundHolders(settled), this.rules.quorum)
    );
  }

  /** Whether the revision or a newer one has settled, so that the leader can never forget back past it. */
  hasSettled(id: EntryId): boolean {
    const settled = this.newestSettled(id.path);
    return settled !== undefined && !isNewer(id, settled.entry);
  }

  /** Whoever holds the revision or a newer one. */
  holdersSince(id: EntryId): H[] {
    const revisions = [...revisionsFrom(this.winner(id.path))];
    return revisions.flatMap(({ entry, holders }) => (isNewer(id, entry) ? [] : holders));
  }

  /** Revisions that have settled stay so. After a lower quorum, `resettle` brings up to date those that have not. */
  setQuorum(quorum: Quorum): void {
    this.rules = { ...this.rules, quorum };
  }

  resettle(path: string): void {
    this.set(path, settledBy(this.winners.get(path), this.rules.quorum));
  }

  /** Records that a store holds this entry, and therefore no older one for the path. The entry must be valid. */
  add(holder: H, entry: Entry, damaged: boolean): void {
    const before = this.winners.get(entry.path);
    if (before && (before.older || before.damaged.length > 0)) this.noteIfUndecided(entry.path);
    this.set(entry.path, withCopy(before, { holder, entry, damaged }, this.rules.quorum));
  }

  /** Records that a store holds neither this revision nor an older one. */
  remove(holder: H, id: EntryId): void {
    this.noteIfUndecided(id.path);
    this.set(id.path, withoutCopy(this.winners.get(id.path), holder, id));
  }

  removeHolder(holder: H): void {
    const { quorum } = this.rules;
    if (
      this.winners.countWhere(
        (state) => state.damaged.includes(holder) && !isWriteQuorum(soundHolders(state), quorum),
      ) > 0
    )
      for (const path of this.pathsShortOf(quorum.size)) this.noteIfUndecided(path);
    for (const { entry } of this.withOlder()) this.remove(holder, entry);
    this.winners.removeHolder(holder);
    // What `pruned` does, for all the paths with one revision at once.
    this.winners.deleteWhere(Trait.ABANDONED, (revision) => this.isOfThisTerm({ revision }));
  }

  /**
   * Turns a standby's mirror into a leader's namespace. Each holder's entries pass to its successor, as if that had
   * reported them, and those of a holder with no successor are forgotten. No two holders may share a successor.
   * A revision keeps the highest version that anyone reported for it. This namespace is left empty.
   */
  handOver<N extends Holder>(successors: ReadonlyMap<H, N>, rules: NamespaceRules): Namespace<N> {
    const succeed = (holders: readonly H[]): N[] => holders.flatMap((holder) => successors.get(holder) ?? []);
    const withOlder = this.withOlder();
    for (const { entry } of withOlder) this.winners.set(entry.path, undefined);

    const next = new Namespace<N>(rules);
    next.winners = this.winners.map(rules.replicas, (state) => {
      const holders = succeed(state.holders);
      return { ...state, holders, damaged: succeed(state.damaged), settled: isWriteQuorum(holders, rules.quorum) };
    });
    this.winners = new Winners(new Groups(this.rules.replicas));
    next.winners.deleteWhere(Trait.ABANDONED, () => true);
    for (const winner of withOlder)
      for (const { entry, holders, damaged } of revisionsFrom(winner))
        for (const holder of succeed(holders)) next.add(holder, entry, succeed(damaged).includes(holder));
    return next;
  }

  /** Stops remembering the unavailable winners. The newest revision that is left of each, if any, wins in its place. */
  giveUpUnavailable(): void {
    const giveUp = (revision: bigint): boolean => {
      // That an older revision had settled was forgotten when it was replaced. It must not pass for a failed write.
      this.inheritedThrough = maxVersion(this.inheritedThrough, revision);
      return true;
    };
    for (const winner of this.withOlder().filter(isOutOfReach)) {
      giveUp(winner.entry.revision);
      const left = keepOnly(winner, (revision) => !isOutOfReach(revision));
      this.set(winner.entry.path, left);
    }
    this.winners.deleteWhere(Trait.OUT_OF_REACH, giveUp);
  }

  /**
   * Stops remembering the winners that never settled and have no holder. One under a newer revision stays, since that
   * may have replaced it on the stores in sight.
   */
  forgetAbandoned(): void {
    for (const winner of this.withOlder()) {
      const left = [...revisionsFrom(winner)].find(({ settled, holders }) => settled || holders.length > 0);
      this.set(winner.entry.path, left);
    }
    this.winners.deleteWhere(Trait.ABANDONED, () => true);
  }

  /** The next older revision becomes the winner. */
  forgetWinner(path: string): void {
    this.set(path, this.winners.get(path)?.older);
  }

  /** Forgets those paths' tombstones that a new /minver has passed. Returns how many paths are gone with them. */
  collect(
    minver: bigint,
    onCollected?: (tombstone: Entry) => void,
    paths: Iterable<string> = this.collectable(),
  ): number {
    const before = this.files + this.hiddenCount + this.tombstones;
    const stays = ({ entry }: Revision<H>): boolean => {
      if (!entry.tombstone || entry.revision >= minver) return true;
      onCollected?.(entry);
      return false;
    };
    for (const path of paths) this.set(path, keepOnly(this.winners.get(path), stays));
    return before - this.files - this.hiddenCount - this.tombstones;
  }

  private get crowdedOutOfQuorum(): number {
    const { size, byZone } = this.rules.quorum;
    return byZone ? Trait.crowdedBelow(size) : 0;
  }

  /** Rule 6 (acknowledge): a damaged copy that leaves must not make the others pass for a sound quorum. */
  private noteIfUndecided(path: string): void {
    const settled = this.newestSettled(path);
    if (settled && !this.isDecided(settled.entry)) this.neverSound.set(path, settled.entry.revision);
  }

  private set(path: string, winner: RevisionList<H>): void {
    this.winners.set(path, this.pruned(winner));
    if (this.neverSound.size === 0 || !this.neverSound.has(path)) return;
    const settled = this.newestSettled(path);
    if (
      !settled ||
      settled.entry.revision !== this.neverSound.get(path) ||
      isWriteQuorum(soundHolders(settled), this.rules.quorum)
    )
      this.neverSound.delete(path);
  }

  /**
   * Rule 7 (read): a revision with no holders is remembered, so that the path is unavailable and not rolled back.
   * It may go once a newer one has settled, or if it began in this term and never settled: nobody was told of it.
   */
  private pruned(winner: RevisionList<H>): RevisionList<H> {
    if (!winner || (!winner.older && winner.holders.length > 0)) return winner;
    let superseded = false;
    return keepOnly(winner, ({ entry, holders, settled }) => {
      const keep = holders.length > 0 || (!superseded && (settled || !this.isOfThisTerm(entry)));
      superseded ||= settled;
      return keep;
    });
  }
}
