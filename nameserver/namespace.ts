import sortedBTree from "sorted-btree";
import { type Entry, type EntryId, isNewer, maxVersion } from "../core/entry.js";
import { fromSortKey, toSortKey } from "../core/path.js";

export interface Holder {
  files: number;
}

/** One revision of a path, and who holds it. */
export interface Revision<H> {
  readonly entry: Entry;
  readonly holders: readonly H[];
  /** Those of `holders` whose bytes are bad. */
  readonly damaged: readonly H[];
  /** A write quorum has held it at some moment of this term, so it may be acknowledged and served. */
  readonly settled: boolean;
  readonly older: Revision<H> | undefined;
}

interface Node<H> extends Revision<H> {
  entry: Entry;
  holders: readonly H[];
  damaged: readonly H[];
  settled: boolean;
  older: Node<H> | undefined;
}

export interface NamespaceRules {
  readonly replicas: number;
  readonly quorum: number;
  /** Higher revisions were handed out in this term. */
  readonly inheritedMaxver: bigint;
}

/** For a plain mirror of the stores' rows: nothing settles or is needy, and a revision goes with its last holder. */
export const MIRROR_RULES: NamespaceRules = { replicas: 0, quorum: Infinity, inheritedMaxver: 0n };

const NOBODY: readonly never[] = [];

export function soundHolders<H>({ holders, damaged }: Revision<H>): readonly H[] {
  return damaged.length === 0 ? holders : holders.filter((holder) => !damaged.includes(holder));
}

/** A tombstone or an empty file needs no holder: the leader knows all that there is to it. */
export function isOutOfReach<H>({ entry, holders }: Revision<H>): boolean {
  return entry.size > 0 && holders.length === 0;
}

/** The winner and the revisions under it, newest first. */
export function* revisionsFrom<R extends { older: R | undefined }>(winner: R | undefined): Generator<R> {
  for (let revision = winner; revision; revision = revision.older) yield revision;
}

/** Whoever holds this revision or one under it. */
export function holdersFrom<H>(revision: Revision<H> | undefined): H[] {
  return [...revisionsFrom(revision)].flatMap(({ holders }) => holders);
}

/**
 * The leader's view of every path, built from reports alone. It does no I/O. Its sets name the paths that need
 * work, so that neither repair nor collection has to look at the others.
 */
export class Namespace<H extends Holder> {
  /** Winners that have too few sound copies, by how many they have. */
  readonly needy: readonly Set<string>[];
  readonly surplus = new Set<string>();
  /** Paths with revisions under the winner. */
  readonly layered = new Set<string>();
  /** Paths whose winner is a tombstone. */
  readonly tombstones = new Set<string>();
  private readonly winners = new Map<string, Node<H>>();
  /** Leaves out settled tombstones, so that a listing never wades through them. */
  private readonly listable = new sortedBTree.default<string, undefined>(undefined, sortedBTree.simpleComparator);
  /** Revisions up to here may have been acknowledged without this view showing it. */
  private inheritedThrough: bigint;

  constructor(private readonly rules: NamespaceRules) {
    this.inheritedThrough = rules.inheritedMaxver;
    this.needy = Array.from({ length: rules.replicas }, () => new Set());
  }

  get files(): number {
    return this.winners.size - this.tombstones.size;
  }

  get needyCount(): number {
    return this.needy.reduce((count, paths) => count + paths.size, 0);
  }

  /** The paths whose winners have fewer sound copies than this, those with the fewest first. */
  pathsShortOf(copies: number): string[] {
    return this.needy.slice(0, copies).flatMap((paths) => [...paths]);
  }

  winner(path: string): Revision<H> | undefined {
    return this.winners.get(path);
  }

  newestSettled(path: string): Revision<H> | undefined {
    let node = this.winners.get(path);
    while (node && !node.settled) node = node.older;
    return node;
  }

  isOfThisTerm({ revision }: Pick<Entry, "revision">): boolean {
    return revision > this.inheritedThrough;
  }

  /** A quorum has had sound copies of this write, or has had a newer one. */
  isDecided(id: EntryId): boolean {
    const settled = this.newestSettled(id.path);
    if (!settled || isNewer(id, settled.entry)) return false;
    return (
      isNewer(settled.entry, id) || settled.damaged.length === 0 || soundHolders(settled).length >= this.rules.quorum
    );
  }

  /** Whether this many stores hold the revision or a newer one, and the leader can never forget back past it. */
  isSafeOn(stores: number, id: EntryId): boolean {
    let holders = 0;
    let settled = false;
    for (let node = this.winners.get(id.path); node && !isNewer(id, node.entry); node = node.older) {
      holders += node.holders.length;
      settled ||= node.settled;
    }
    return settled && holders >= stores;
  }

  /** The first listable path that sorts after `path`, or at it if `inclusive`. */
  nextPath(path: string, inclusive: boolean): string | undefined {
    const key = toSortKey(path);
    const next = inclusive && this.listable.has(key) ? key : this.listable.nextHigherKey(key);
    return next === undefined ? undefined : fromSortKey(next);
  }

  /** Records that a store holds this entry, and therefore no older one for the path. */
  add(holder: H, entry: Entry, damaged: boolean): void {
    this.change(entry.path, (winner) => {
      for (let node = winner; node; node = node.older) {
        if (!node.holders.includes(holder)) continue;
        // A report that is replayed after an inventory can be older than what the inventory showed.
        if (isNewer(node.entry, entry)) return winner;
        release(node, holder);
      }
      const top = withRevision(winner, entry);
      let node = top;
      while (node.older && isNewer(node.entry, entry)) node = node.older;
      if (entry.version > node.entry.version) node.entry = { ...node.entry, version: entry.version };
      node.holders = [...node.holders, holder];
      if (damaged) node.damaged = [...node.damaged, holder];
      if (!node.entry.tombstone) holder.files++;
      node.settled ||= node.holders.length >= this.rules.quorum;
      return top;
    });
  }

  /** Records that a store holds neither this revision nor an older one. */
  remove(holder: H, id: EntryId): void {
    this.change(id.path, (winner) => {
      for (let node = winner; node; node = node.older) if (!isNewer(node.entry, id)) release(node, holder);
      return winner;
    });
  }

  removeHolder(holder: H): void {
    for (const [path, winner] of this.winners)
      if (winner.older || winner.holders.includes(holder))
        this.remove(holder, { path, revision: winner.entry.revision });
  }

  /**
   * What a fresh namespace would be if the successors had reported their predecessors' entries. A revision keeps the
   * highest version that anyone reported for it. This namespace must not be used again.
   */
  handOver<N extends Holder>(successors: ReadonlyMap<H, N>, rules: NamespaceRules): Namespace<N> {
    const next = new Namespace<N>(rules);
    for (const winner of this.winners.values())
      for (const { entry, holders, damaged } of revisionsFrom(winner))
        for (const holder of holders) {
          const successor = successors.get(holder);
          if (successor) next.add(successor, entry, damaged.includes(holder));
        }
    return next;
  }

  /** The paths of files that cannot be copied, because no registered store has their winner. */
  *unavailable(): Generator<string> {
    for (const path of this.needy[0] ?? []) {
      const winner = this.winners.get(path);
      if (winner && isOutOfReach(winner)) yield path;
    }
  }

  /** Stops remembering those winners. The newest revision that is left of each, if any, wins in its place. */
  giveUpUnavailable(): void {
    for (const path of [...this.unavailable()]) {
      // That an older revision had settled was forgotten when it was replaced. It must not pass for a failed write.
      this.inheritedThrough = maxVersion(this.inheritedThrough, this.winners.get(path)?.entry.revision ?? 0n);
      this.change(path, (winner) => keepOnly(winner, (node) => !isOutOfReach(node)));
    }
  }

  /** The revision under it wins again. */
  forgetWinner(path: string): void {
    this.change(path, (winner) => {
      if (winner) for (const holder of winner.holders) release(winner, holder);
      return winner?.older;
    });
  }

  /** Forgets the tombstones that a new /minver has passed. Returns how many paths are gone with them. */
  collect(minver: bigint, onCollected?: (tombstone: Entry) => void): number {
    const before = this.winners.size;
    const stays = ({ entry }: Node<H>): boolean => {
      if (!entry.tombstone || entry.revision >= minver) return true;
      onCollected?.(entry);
      return false;
    };
    for (const path of [...this.tombstones, ...this.layered]) this.change(path, (winner) => keepOnly(winner, stays));
    return before - this.winners.size;
  }

  private change(path: string, edit: (winner: Node<H> | undefined) => Node<H> | undefined): void {
    const before = this.winners.get(path);
    const wasListable = isListable(before);
    if (before) this.needy[soundCount(before)]?.delete(path);
    const winner = this.pruned(edit(before));

    if (!winner) this.winners.delete(path);
    else if (winner !== before) this.winners.set(path, winner);
    if (winner) this.needy[soundCount(winner)]?.add(path);
    toggle(this.surplus, path, winner !== undefined && winner.holders.length > this.rules.replicas);
    toggle(this.layered, path, winner?.older !== undefined);
    toggle(this.tombstones, path, winner?.entry.tombstone ?? false);
    if (isListable(winner) === wasListable) return;
    if (wasListable) this.listable.delete(toSortKey(path));
    else this.listable.set(toSortKey(path), undefined);
  }

  /**
   * Rule 7 (read): a revision with no holders is remembered, so that the path is unavailable and not rolled back.
   * It may go once a newer one has settled, or if it began in this term and never settled: nobody was told of it.
   */
  private pruned(winner: Node<H> | undefined): Node<H> | undefined {
    if (!winner || (!winner.older && winner.holders.length > 0)) return winner;
    let superseded = false;
    return keepOnly(winner, (node) => {
      const keep = node.holders.length > 0 || (!superseded && (node.settled || !this.isOfThisTerm(node.entry)));
      superseded ||= node.settled;
      return keep;
    });
  }
}

/** The chain, with a node for the entry's revision in its place. */
function withRevision<H>(chain: Node<H> | undefined, entry: Entry): Node<H> {
  if (!chain || isNewer(entry, chain.entry))
    return { entry, holders: NOBODY, damaged: NOBODY, settled: false, older: chain };
  if (isNewer(chain.entry, entry)) chain.older = withRevision(chain.older, entry);
  return chain;
}

function keepOnly<H>(chain: Node<H> | undefined, keep: (node: Node<H>) => boolean): Node<H> | undefined {
  if (!chain) return undefined;
  if (!keep(chain)) return keepOnly(chain.older, keep);
  chain.older = keepOnly(chain.older, keep);
  return chain;
}

function release<H extends Holder>(node: Node<H>, holder: H): void {
  if (!node.holders.includes(holder)) return;
  node.holders = node.holders.filter((other) => other !== holder);
  if (node.damaged.length > 0) node.damaged = node.damaged.filter((other) => other !== holder);
  if (!node.entry.tombstone) holder.files--;
}

function soundCount<H>({ holders, damaged }: Revision<H>): number {
  return holders.length - damaged.length;
}

function isListable<H>(winner: Revision<H> | undefined): boolean {
  return winner !== undefined && !(winner.entry.tombstone && winner.settled);
}

function toggle(paths: Set<string>, path: string, present: boolean): void {
  if (present) paths.add(path);
  else if (paths.size > 0) paths.delete(path);
}
