import { MiB } from "../../core/limits.js";
import type { Placeable } from "./placement.js";

/** How far a store's use may be from the mean, as a part of the mean. */
const TOLERANCE = 0.1;
/** While a store's share is below the lesser of these two, it may be that far from it. */
const FLOOR_BYTES = 4 * MiB;
const FLOOR_OF_CAPACITY = 0.01;
/**
 * A move's source must be the fuller store even after this part of the file has moved. At more than a half, each move
 * lowers the sum of used² / capacity, so none is ever undone. The rest allows for writes in the meantime.
 */
const MARGIN = 0.75;

function capacityOf({ disk }: Placeable): number {
  return Math.max(1, disk.usedBytes + disk.freeBytes);
}

/** The part of a store's capacity that is in use, or would be with these bytes more. */
export function fullness(store: Placeable, extraBytes = 0): number {
  return Math.max(0, store.disk.usedBytes + extraBytes) / capacityOf(store);
}

/** How evenly the stores are filled, as it will be once the moves that it is told of are done. */
export class Balance<S extends Placeable> {
  /** The stores that are not draining. */
  readonly staying: readonly S[];
  private readonly mean: number;
  private readonly gainedBytes = new Map<S, number>();

  constructor(private readonly stores: readonly S[]) {
    this.staying = stores.filter(({ draining }) => !draining);
    this.mean = sum(stores, ({ disk }) => disk.usedBytes) / Math.max(1, sum(this.staying, capacityOf));
  }

  get even(): boolean {
    return this.staying.every((store) => this.excessBytes(store) === 0);
  }

  /** What must move at least, if files and zones allow every store its share. */
  get bytesToMove(): number {
    const toShed = sum(this.stores, (store) => Math.max(0, this.excessBytes(store)));
    const toGain = sum(this.stores, (store) => Math.max(0, -this.excessBytes(store)));
    return Math.ceil(Math.max(toShed, toGain));
  }

  /** How far a store is above what is tolerated. Negative if it is below. */
  excessBytes(store: S): number {
    if (store.draining) return store.disk.usedBytes;
    const capacityBytes = capacityOf(store);
    const shareBytes = this.mean * capacityBytes;
    const floorBytes = Math.min(FLOOR_BYTES, FLOOR_OF_CAPACITY * capacityBytes);
    const slackBytes = shareBytes < floorBytes ? floorBytes : TOLERANCE * shareBytes;
    const offBytes = store.disk.usedBytes + this.gained(store) - shareBytes;
    return Math.abs(offBytes) <= slackBytes ? 0 : offBytes - Math.sign(offBytes) * slackBytes;
  }

  fullness(store: S, extraBytes = 0): number {
    return fullness(store, this.gained(store) + extraBytes);
  }

  /** Counts on no room that a move has yet to free. */
  hasRoom(store: S, sizeBytes: number): boolean {
    return store.disk.freeBytes - Math.max(0, this.gained(store)) >= Math.max(1, sizeBytes);
  }

  isEvenedBy(from: S, to: S, sizeBytes: number): boolean {
    return (
      sizeBytes > 0 &&
      (this.excessBytes(from) > 0 || this.excessBytes(to) < 0) &&
      this.fullness(from) - this.fullness(to) > TOLERANCE * this.mean &&
      this.fullness(from, -MARGIN * sizeBytes) > this.fullness(to, MARGIN * sizeBytes)
    );
  }

  noteMove(from: S, to: S, sizeBytes: number): void {
    this.gainedBytes.set(from, this.gained(from) - sizeBytes).set(to, this.gained(to) + sizeBytes);
  }

  private gained(store: S): number {
    return this.gainedBytes.get(store) ?? 0;
  }
}

/** How many bytes `staying` lacks for all that `stores` hold. Each can take only one copy of each file. */
export function missingRoom(stores: readonly Placeable[], staying: readonly Placeable[], replicas: number): number {
  const usedBytes = sum(stores, ({ disk }) => disk.usedBytes);
  const oneCopyBytes = Math.ceil(usedBytes / replicas);
  return Math.max(0, usedBytes - sum(staying, (store) => Math.min(capacityOf(store), oneCopyBytes)));
}

function sum<T>(items: readonly T[], amountOf: (item: T) => number): number {
  return items.reduce((total, item) => total + amountOf(item), 0);
}
