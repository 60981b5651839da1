import { createHash } from "node:crypto";
import { fileOf, needsRoom } from "../../core/hidden.js";
import { isWriteQuorum, type Quorum } from "../../core/quorum.js";
import { shareZone } from "../../core/zone.js";
import { holdersFrom, isOutOfReach, type Revision, soundHolders } from "../namespace/namespace.js";
import { fullness } from "./fullness.js";
import { hasRoom, pickStores, type Placeable, rankStores, spreadOut } from "./placement.js";

export interface Repairable extends Placeable {
  readonly id: string;
  readonly suspect: boolean;
  readonly justFailed: boolean;
}

export interface CopyPlan<S> {
  readonly target: S;
  /** Empty if there is nothing to fetch. */
  readonly sources: readonly S[];
}

export interface RepairContext<S> {
  readonly stores: readonly S[];
  readonly replicas: number;
  readonly quorum: Quorum;
  /** Reading from all of its damaged copies together has failed. */
  readonly ruined: boolean;
  readonly random: () => number;
  /** For a file with history, and its history entries: the stores that hold others of them. */
  readonly related?: readonly S[];
}

/** The next copy to make of a winner, if it needs one and one can be made. */
export function planCopy<S extends Repairable>(
  winner: Revision<S>,
  context: RepairContext<S>,
): CopyPlan<S> | undefined {
  const { entry, holders, damaged } = winner;
  const sound = soundHolders(winner);
  // Rule 11 (damage): a ruined file is copied as a bare, damaged row, so that it blocks nothing.
  const rowOnly = context.ruined && sound.length === 0;
  const counted = rowOnly ? holders : sound;
  const hasCount = counted.length >= context.replicas;
  if (isOutOfReach(winner) || (hasCount && isWriteQuorum(counted, context.quorum))) return undefined;

  const fits = (store: S): boolean => !needsRoom(entry) || rowOnly || hasRoom(store, entry.size);
  const candidates = context.stores.filter(
    (store) => adds(store, counted, hasCount) && !store.justFailed && fits(store),
  );
  // A copy that replaces a damaged or outdated one leaves nothing to clear away.
  const inPlace = [...damaged, ...holdersFrom(winner.older)];
  const { related } = context;
  // They share bytes only on one store, so copies that are planned side by side must draw the same one.
  const ranked = related
    ? rankStores(candidates, [...inPlace, ...related], ({ id }) => fixedDraw(`${id} ${fileOf(entry.path)}`))
    : rankStores(candidates, inPlace, context.random);
  const trusted = ranked.filter((store) => !store.suspect);
  const [target] = spreadOut(trusted.length > 0 ? trusted : ranked, 1, counted);
  if (!target) return undefined;
  return {
    target,
    sources: rowOnly || entry.size === 0 ? [] : [...suspectsLast(shuffled(sound, context.random)), ...damaged],
  };
}

function fixedDraw(text: string): number {
  return createHash("sha256").update(text).digest().readUInt32LE() / 2 ** 32;
}

/** A bare row that would bring a winner nearer to the quorum, if none of the stores that would has room for its bytes. */
export function planBareRow<S extends Repairable>(
  { entry, holders }: Revision<S>,
  { stores, quorum }: Pick<RepairContext<S>, "stores" | "quorum">,
): CopyPlan<S> | undefined {
  if (entry.size === 0 || isWriteQuorum(holders, quorum)) return undefined;
  const candidates = stores.filter((store) => adds(store, holders, quorum.byZone));
  if (candidates.some((store) => hasRoom(store, entry.size))) return undefined;
  const [target] = suspectsLast(candidates.filter((store) => !store.justFailed));
  return target && { target, sources: [] };
}

/** Whether the store is one more beside these, or with `byZone` one more zone. */
function adds<S extends Repairable>(store: S, beside: readonly S[], byZone: boolean): boolean {
  return !beside.some((other) => (byZone ? shareZone(other, store) : other === store));
}

/** The copies to keep and to drop of a winner that has too many. Undefined unless enough are sound. */
export function planTrim<S extends Repairable>(
  winner: Revision<S>,
  replicas: number,
  quorum: Quorum,
): { keep: S[]; drop: S[] } | undefined {
  const sound = soundHolders(winner);
  const best = chooseKeepers(sound, replicas, (store) => fullness(store, -winner.entry.size / 2));
  // Rule 15 (zones): a draining store keeps the only copy in another zone, until a move takes it elsewhere.
  const keep = isWriteQuorum(best, quorum)
    ? best
    : pickStores([...new Set([...best, ...sound])], () => false, { wanted: replicas, needed: quorum });
  const drop = winner.holders.filter((store) => !keep.includes(store));
  const sure = keep.length === replicas && isWriteQuorum(keep, quorum) && !keep.some(({ suspect }) => suspect);
  return sure && drop.length > 0 ? { keep, drop } : undefined;
}

/** The emptiest of the holders, as far as drains and zones allow. It needs no memory of why a copy was made. */
export function chooseKeepers<S extends Repairable>(
  holders: readonly S[],
  replicas: number,
  fullnessOf: (store: S) => number,
): S[] {
  const ranked = holders.toSorted(
    (a, b) =>
      Number(a.suspect) - Number(b.suspect) ||
      fullnessOf(a) - fullnessOf(b) ||
      b.disk.freeBytes - a.disk.freeBytes ||
      (a.id < b.id ? -1 : 1),
  );
  return spreadOut(ranked, replicas);
}

export function suspectsLast<S extends { suspect: boolean }>(stores: readonly S[]): S[] {
  return stores.toSorted((a, b) => Number(a.suspect) - Number(b.suspect));
}

/** Starts at a random store, which spreads reads as well as a full shuffle would. */
export function shuffled<S>(stores: readonly S[], random: () => number): S[] {
  const start = Math.floor(random() * stores.length);
  return [...stores.slice(start), ...stores.slice(0, start)];
}
