import type { Entry } from "../../core/entry.js";
import { needsRoom } from "../../core/hidden.js";
import { countZones, shareZone } from "../../core/zone.js";
import type { Revision } from "../namespace/namespace.js";
import type { Balance } from "./fullness.js";
import { chooseKeepers, type Repairable } from "./repair-plan.js";

export interface Move<S> {
  readonly entry: Entry;
  readonly from: S;
  readonly to: S;
  /** The holders afterwards. */
  readonly keep: readonly S[];
}

/**
 * The move that would help a winner most, if any would. Each takes a copy off a draining store, or else adds a zone,
 * or else evens out the stores in as many zones. So no series of them comes back to where it began.
 */
export function planMove<S extends Repairable>(
  winner: Revision<S>,
  balance: Balance<S>,
  replicas: number,
  /** The most that the move can shift, with the entries that go along. */
  weightBytes = winner.entry.size,
): Move<S> | undefined {
  const { entry, holders, damaged, older } = winner;
  // Repair and trimming come first.
  if (holders.length !== replicas || damaged.length > 0 || holders.some(({ suspect }) => suspect)) return undefined;
  const zonesBefore = countZones(holders);
  let best: Move<S> | undefined;
  for (const to of targetsFor(winner, balance)) {
    // The trim's own choice, as it will be once the copy has landed. So a later leader finishes the same move.
    const keep = chooseKeepers([...holders, to], replicas, (store) =>
      balance.fullness(store, store === to ? entry.size / 2 : -entry.size / 2),
    );
    const from = holders.find((holder) => !keep.includes(holder));
    if (!from || (best && countZones(keep) <= countZones(best.keep))) continue;
    // A file with outdated copies has changed lately, and may well do so again before its copy lands.
    if (from.draining || countZones(keep) > zonesBefore || (!older && balance.isEvenedBy(from, to, weightBytes)))
      best = { entry, from, to, keep };
  }
  return best;
}

/** Emptiest first. Of those that would serve alike, only the emptiest is given. */
function targetsFor<S extends Repairable>({ entry, holders }: Revision<S>, balance: Balance<S>): S[] {
  const after = (store: S): number => balance.fullness(store, entry.size / 2);
  const emptiestByKind = new Map<number, S>();
  for (const store of balance.staying) {
    if (store.suspect || store.justFailed || holders.includes(store)) continue;
    if (needsRoom(entry) && !balance.hasRoom(store, entry.size)) continue;
    const kind = 2 * holders.findIndex((holder) => shareZone(holder, store)) + Number(balance.excessBytes(store) < 0);
    const rival = emptiestByKind.get(kind);
    if (!rival || after(store) < after(rival)) emptiestByKind.set(kind, store);
  }
  return [...emptiestByKind.values()].sort((a, b) => after(a) - after(b));
}
