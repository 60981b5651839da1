import { isWriteQuorum, type Quorum } from "../../core/quorum.js";
import { groupByZone, shareZone, type Zoned } from "../../core/zone.js";
import type { DiskUse } from "../../proto/convert.js";

export interface Placeable extends Zoned {
  readonly disk: DiskUse;
  readonly draining?: boolean;
}

export function hasRoom({ disk }: Placeable, sizeBytes: number): boolean {
  return disk.freeBytes >= Math.max(1, sizeBytes);
}

/**
 * Orders stores for a write. Those in `preferred` come first, so that a new revision replaces the old one in place.
 * The others follow at random, weighted by free space: always taking the emptiest would send it every write.
 */
export function rankStores<S extends Placeable>(
  stores: readonly S[],
  preferred: readonly S[],
  random: (store: S) => number,
): S[] {
  return stores
    .map((store) => ({
      store,
      tier: preferred.includes(store) ? 0 : 1,
      draw: -Math.log(1 - random(store)) / Math.max(1, store.disk.freeBytes),
    }))
    .sort((a, b) => a.tier - b.tier || a.draw - b.draw)
    .map(({ store }) => store);
}

/** Takes stores in order, but a zone twice only if there is no new one, and a draining store only if there is no other. */
export function spreadOut<S extends Placeable>(ranked: readonly S[], count: number, beside: readonly S[] = []): S[] {
  const taken = [...beside];
  const stays = (store: S): boolean => !store.draining;
  while (taken.length < beside.length + count) {
    const isFree = (store: S): boolean => !taken.includes(store);
    const addsZone = (store: S): boolean => !taken.some((other) => stays(other) && shareZone(other, store));
    const next =
      ranked.find((store) => stays(store) && addsZone(store)) ??
      ranked.find((store) => stays(store) && isFree(store)) ??
      ranked.find((store) => isFree(store) && !taken.some((other) => shareZone(other, store))) ??
      ranked.find(isFree);
    if (!next) break;
    taken.push(next);
  }
  return taken.slice(beside.length);
}

/** Spreads a write over `wanted` stores. Doubtful ones would stall it, so they are taken only to make the quorum. */
export function pickStores<S extends Placeable>(
  ranked: readonly S[],
  isDoubtful: (store: S) => boolean,
  { wanted, needed }: { wanted: number; needed: Quorum },
): S[] {
  const sure = ranked.filter((store) => !isDoubtful(store));
  const trusted = spreadOut(sure, wanted);
  if (isWriteQuorum(trusted, needed)) return trusted;
  if (!needed.byZone) return [...trusted, ...spreadOut(ranked, wanted - trusted.length, trusted)];
  // One store of each zone comes first, even one that is draining.
  const byPreference = [...new Set([...trusted, ...sure, ...ranked])];
  const firsts = groupByZone(byPreference).flatMap((zone) => zone.slice(0, 1));
  return [...new Set([...firsts, ...trusted])].slice(0, wanted);
}
