import { without } from "./revisions.js";
import { type Site, traitsOf, type WinnerState } from "./traits.js";

export interface Holder extends Site {
  files: number;
}

interface Group<H> {
  readonly id: number;
  readonly state: WinnerState<H>;
  readonly traits: number;
  readonly hash: number;
  winners: number;
}

const HASH_MASK = 2 ** 30 - 1;

/**
 * Winners with the same state form a group, and each records only the group's id. So counting them, and taking a store
 * from all of them, is work for each group and not for each file. That can leave two groups alike, which does no harm.
 */
export class Groups<H extends Holder> {
  private readonly byId: (Group<H> | undefined)[] = [];
  private readonly byHash = new Map<number, Group<H>[]>();
  private freeIds: number[] = [];
  /** How many winners have each trait, by the position of its bit. */
  private readonly totals = new Float64Array(32);
  private readonly holderHashes = new WeakMap<H, number>();
  private lastHolderHash = 1;

  constructor(private readonly replicas: number) {}

  stateOf(id: number): WinnerState<H> {
    return this.groupOf(id).state;
  }

  readonly traitsOf = (id: number): number => this.groupOf(id).traits;

  /** How many winners have any of these traits, which must exclude each other. */
  count(traits: number): number {
    let count = 0;
    for (let left = traits; left !== 0; left &= left - 1) count += this.totals[lowestBit(left)] ?? 0;
    return count;
  }

  /** Counts one more winner, and returns its group's id. */
  join(state: WinnerState<H>): number {
    const group =
      this.byHash.get(this.hashOf(state))?.find((other) => areAlike(other.state, state)) ??
      this.open(this.freeIds.pop() ?? this.byId.length, state);
    this.tally(group, 1);
    return group.id;
  }

  leave(id: number): void {
    const group = this.groupOf(id);
    this.tally(group, -1);
    if (group.winners > 0) return;
    this.close(group);
    this.freeIds.push(id);
  }

  removeHolder(holder: H): void {
    for (const group of this.byId) {
      if (!group?.state.holders.includes(holder)) continue;
      const { state } = group;
      this.reopen(group, {
        ...state,
        holders: without(state.holders, holder),
        damaged: without(state.damaged, holder),
      });
    }
  }

  reclassify(): void {
    for (const group of this.byId) if (group) this.reopen(group, group.state);
  }

  countWhere(matches: (state: WinnerState<H>) => boolean): number {
    let count = 0;
    for (const group of this.byId) if (group && matches(group.state)) count += group.winners;
    return count;
  }

  /** New groups with the same ids and sizes, each with its state changed by `change`. */
  map<N extends Holder>(replicas: number, change: (state: WinnerState<H>) => WinnerState<N>): Groups<N> {
    const next = new Groups<N>(replicas);
    next.freeIds = [...this.freeIds];
    for (const [id, group] of this.byId.entries())
      if (group) next.tally(next.open(id, change(group.state)), group.winners);
      else next.byId[id] = undefined;
    return next;
  }

  private groupOf(id: number): Group<H> {
    return this.byId[id] as Group<H>;
  }

  private open(id: number, state: WinnerState<H>): Group<H> {
    const hash = this.hashOf(state);
    const group = { id, state, traits: traitsOf(state, this.replicas), hash, winners: 0 };
    this.byHash.set(hash, [...(this.byHash.get(hash) ?? []), group]);
    return (this.byId[id] = group);
  }

  private reopen(group: Group<H>, state: WinnerState<H>): void {
    const { id, winners } = group;
    this.tally(group, -winners);
    this.close(group);
    this.tally(this.open(id, state), winners);
  }

  private close(group: Group<H>): void {
    const others = this.byHash.get(group.hash)?.filter((other) => other !== group);
    if (others?.length) this.byHash.set(group.hash, others);
    else this.byHash.delete(group.hash);
    this.byId[group.id] = undefined;
  }

  private tally(group: Group<H>, winners: number): void {
    group.winners += winners;
    for (let left = group.traits; left !== 0; left &= left - 1) (this.totals[lowestBit(left)] as number) += winners;
    if (!group.state.tombstone) for (const holder of group.state.holders) holder.files += winners;
  }

  /** A sum, since the order of the holders means nothing. */
  private hashOf({ holders }: WinnerState<H>): number {
    let hash = 0;
    for (const holder of holders) hash = (hash + (this.holderHashes.get(holder) ?? this.drawHash(holder))) & HASH_MASK;
    return hash;
  }

  /** Lehmer's generator scatters them, so that different sets seldom have the same sum. */
  private drawHash(holder: H): number {
    this.lastHolderHash = (this.lastHolderHash * 48_271) % (2 ** 31 - 1);
    this.holderHashes.set(holder, this.lastHolderHash);
    return this.lastHolderHash;
  }
}

function areAlike<H>(a: WinnerState<H>, b: WinnerState<H>): boolean {
  if (a.settled !== b.settled || a.tombstone !== b.tombstone || a.empty !== b.empty || a.hidden !== b.hidden)
    return false;
  return haveSameMembers(a.holders, b.holders) && haveSameMembers(a.damaged, b.damaged);
}

function haveSameMembers<H>(a: readonly H[], b: readonly H[]): boolean {
  return a.length === b.length && a.every((member) => b.includes(member));
}

function lowestBit(bits: number): number {
  return 31 - Math.clz32(bits & -bits);
}
