import { MAX_REPLICAS } from "../../core/limits.js";
import { countZones, type Zoned } from "../../core/zone.js";

/** The facts about a holder that a winner's traits depend on. */
export interface Site extends Zoned {
  readonly draining?: boolean;
}

/** Everything about a winner that decides which work it needs. Most winners have the same state as very many others. */
export interface WinnerState<H> {
  readonly holders: readonly H[];
  readonly damaged: readonly H[];
  readonly settled: boolean;
  readonly tombstone: boolean;
  readonly empty: boolean;
  readonly hidden: boolean;
}

// What winners are counted and searched by, one bit each. The lowest bits are those of `underReplicatedWith`.
export const FILE = 1 << MAX_REPLICAS;
export const TOMBSTONE = FILE << 1;
/** Anything but a settled tombstone. */
export const LISTABLE = FILE << 2;
export const SURPLUS = FILE << 3;
export const OUT_OF_REACH = FILE << 4;
/** It never settled, and has no holder left. */
export const ABANDONED = FILE << 5;
/** Some holder is draining. */
export const DRAINING = FILE << 6;
/** A hidden entry that is no tombstone. It has `FILE` too. */
export const HIDDEN = FILE << 7;
/** Some sound copies share a zone, and all are in one. The bits above it are for two zones, three and so on. */
const CROWDED = FILE << 8;
export const UNDER_REPLICATED = underReplicatedBelow(MAX_REPLICAS);

/** Short of the replica count, with exactly this many sound copies. */
export function underReplicatedWith(copies: number): number {
  return copies < MAX_REPLICAS ? 1 << copies : 0;
}

/** Short of the replica count, and of this many sound copies. */
export function underReplicatedBelow(copies: number): number {
  return (1 << Math.min(copies, MAX_REPLICAS)) - 1;
}

/** Some sound copies share a zone, and they are in fewer zones than this. */
export function crowdedBelow(zones: number): number {
  return ((1 << Math.max(0, zones - 1)) - 1) * CROWDED;
}

export function traitsOf<H extends Site>(
  { holders, damaged, settled, tombstone, empty, hidden }: WinnerState<H>,
  replicas: number,
): number {
  const sound = holders.length - damaged.length;
  let traits = tombstone ? TOMBSTONE : FILE;
  if (hidden && !tombstone) traits |= HIDDEN;
  if (!(tombstone && settled)) traits |= LISTABLE;
  if (sound < replicas) traits |= underReplicatedWith(sound);
  if (holders.length > replicas) traits |= SURPLUS;
  if (holders.length === 0 && !empty) traits |= OUT_OF_REACH;
  if (holders.length === 0 && !settled) traits |= ABANDONED;
  if (holders.some(({ draining }) => draining)) traits |= DRAINING;
  const zones = countZones(holders.filter((holder) => !damaged.includes(holder)));
  if (zones < Math.min(sound, replicas)) traits |= CROWDED << (zones - 1);
  return traits;
}
