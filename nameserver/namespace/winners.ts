import { isHidden } from "../../core/hidden.js";
import { Groups, type Holder } from "./groups.js";
import { Table } from "./packed/table.js";
import type { Revision, RevisionList } from "./revisions.js";
import type { WinnerState } from "./traits.js";

/** Hears of every change to a path's revisions, but for a holder that leaves, and of how much larger its winner has become. */
export type Watcher = (path: string, growthBytes: number) => void;

/**
 * Keeps each path's revisions, and each holder's count of files. A winner is a packed entry that is tagged with its
 * group. Only the paths that have further revisions under it are objects as well.
 */
export class Winners<H extends Holder> {
  watcher: Watcher | undefined;
  private readonly withOlderByPath = new Map<string, Revision<H>>();
  /** Calls come in runs for one path, which is then unpacked only once. */
  private recentPath: string | undefined;
  private recent: RevisionList<H>;

  constructor(
    private readonly groups: Groups<H>,
    private readonly table = new Table(groups.traitsOf),
  ) {}

  /** The winners of the paths that also have older revisions. */
  withOlder(): Revision<H>[] {
    return [...this.withOlderByPath.values()];
  }

  get(path: string): RevisionList<H> {
    if (path !== this.recentPath) {
      this.recent = (this.withOlderByPath.size > 0 ? this.withOlderByPath.get(path) : undefined) ?? this.unpack(path);
      this.recentPath = path;
    }
    return this.recent;
  }

  set(path: string, winner: RevisionList<H>): void {
    const { groups, table } = this;
    const before = this.get(path);
    if (winner === before) return;
    const formerGroup = table.tagOf(path);
    if (!winner) table.delete(path);
    else if (winner.entry === before?.entry) table.retag(path, groups.join(stateOf(winner)));
    else table.put(winner.entry, groups.join(stateOf(winner)));
    if (formerGroup !== undefined) groups.leave(formerGroup);

    countFiles(before?.older, -1);
    countFiles(winner?.older, 1);
    if (winner?.older) this.withOlderByPath.set(path, winner);
    else if (before?.older) this.withOlderByPath.delete(path);
    this.recent = winner;
    this.watcher?.(path, (winner?.entry.size ?? 0) - (before?.entry.size ?? 0));
  }

  /** How many winners have any of these traits, which must exclude each other. */
  count(traits: number): number {
    return this.groups.count(traits);
  }

  /** The first path whose winner has any of these traits that sorts after `path`, or at it if `inclusive`. */
  next(path: string, inclusive: boolean, traits: number): string | undefined {
    return this.count(traits) === 0 ? undefined : this.table.next(path, inclusive, traits);
  }

  *pathsWith(traits: number): Generator<string> {
    for (let path = this.next("", true, traits); path !== undefined; path = this.next(path, false, traits)) yield path;
  }

  /** Those that begin at `from` or later, a few thousand entries' worth at a time. */
  *pathsSince(traits: number, revision: bigint, from: string): Generator<string[]> {
    for (let path: string | undefined = from; path !== undefined && this.count(traits) > 0;) {
      const { paths, next } = this.table.pathsSince(traits, revision, path);
      yield paths;
      path = next;
    }
  }

  countWhere(matches: (state: WinnerState<H>) => boolean): number {
    return this.groups.countWhere(matches);
  }

  reclassify(): void {
    this.groups.reclassify();
    this.table.reclassify();
  }

  /** The caller must first remove the holder from the paths that have older revisions. */
  removeHolder(holder: H): void {
    this.groups.removeHolder(holder);
    this.table.reclassify();
    this.recentPath = undefined;
  }

  /** Deletes each winner with the trait that `isDoomed` picks. It must pick none that has older revisions. */
  deleteWhere(trait: number, isDoomed: (revision: bigint) => boolean): void {
    if (this.count(trait) === 0) return;
    this.table.deleteWhere(trait, (group, revision, entry) => {
      if (!isDoomed(revision)) return false;
      this.groups.leave(group);
      const { path, size } = entry();
      this.watcher?.(path, -size);
      return true;
    });
    this.recentPath = undefined;
  }

  /** Moves the entries to a new object, with each winner's state changed by `change`. No path may have older revisions. */
  map<N extends Holder>(replicas: number, change: (state: WinnerState<H>) => WinnerState<N>): Winners<N> {
    const groups = this.groups.map(replicas, change);
    this.table.reclassify(groups.traitsOf);
    return new Winners(groups, this.table);
  }

  private unpack(path: string): RevisionList<H> {
    const group = this.table.tagOf(path);
    if (group === undefined) return undefined;
    const { holders, damaged, settled } = this.groups.stateOf(group);
    return { entry: this.table.entryOf(path), holders, damaged, settled, older: undefined };
  }
}

function stateOf<H>({ entry, holders, damaged, settled }: Revision<H>): WinnerState<H> {
  return {
    holders,
    damaged,
    settled,
    tombstone: entry.tombstone,
    empty: entry.size === 0,
    hidden: isHidden(entry.path),
  };
}

function countFiles(revisions: RevisionList<Holder>, change: number): void {
  for (let revision = revisions; revision; revision = revision.older)
    if (!revision.entry.tombstone) for (const holder of revision.holders) holder.files += change;
}
