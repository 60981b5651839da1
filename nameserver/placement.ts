import type { DiskUse } from "../proto/convert.js";

export interface Placeable {
  readonly disk: DiskUse;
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
  random: () => number,
): S[] {
  return stores
    .map((store) => ({
      store,
      tier: preferred.includes(store) ? 0 : 1,
      draw: -Math.log(1 - random()) / Math.max(1, store.disk.freeBytes),
    }))
    .sort((a, b) => a.tier - b.tier || a.draw - b.draw)
    .map(({ store }) => store);
}

/** Takes `wanted` stores in order. Doubtful ones would stall the write, so they are taken only to make `needed`. */
export function pickStores<S>(
  ranked: readonly S[],
  isDoubtful: (store: S) => boolean,
  count: { wanted: number; needed: number },
): S[] {
  const trusted = ranked.filter((store) => !isDoubtful(store));
  if (trusted.length >= count.needed) return trusted.slice(0, count.wanted);
  return [...trusted, ...ranked.filter((store) => !trusted.includes(store))].slice(0, count.wanted);
}
