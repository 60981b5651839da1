import { CairnError } from "../../core/errors.js";
import type { Clock } from "../../core/runtime.js";
import type { DiskTrouble, DiskUse } from "../../proto/convert.js";
import type { EntryIndex } from "../index/entry-index.js";

/** A write that has stalled for this long no longer keeps others from the room that it has yet to use. */
const RESERVATION_IDLE_MS = 5000;

export interface Reservation {
  readonly sizeBytes: number;
  leftBytes: number;
  usedAtMs: number;
}

/** Decides whether there is room for more content. Tombstones never ask. */
export class Space {
  private stagedBytes = 0;
  private readonly reservations = new Set<Reservation>();

  constructor(
    private readonly clock: Clock,
    private readonly index: EntryIndex,
    /** What the file system has left, less the reserve. */
    private readonly availableBytes: () => number,
    private readonly health: { readonly trouble: DiskTrouble | undefined },
    private readonly capacityBytes = Infinity,
  ) {}

  /** Counts staged bytes only while they are arriving: a file may still be staged when it is reported, and would count twice. */
  get use(): DiskUse {
    const { keptBytes } = this.index.state;
    const { usedBytes } = this;
    const { trouble } = this.health;
    if (trouble) return { usedBytes, keptBytes, freeBytes: 0, ...trouble };
    let arrivedBytes = 0;
    for (const { sizeBytes, leftBytes } of this.reservations) arrivedBytes += sizeBytes - leftBytes;
    return { usedBytes, keptBytes, freeBytes: Math.max(0, this.freeBytes(arrivedBytes) - this.reservedBytes) };
  }

  /** Sets room aside for bytes that are still to come. Of two writes that do not both fit, one then fails at its start. */
  reserve(sizeBytes: number): Reservation {
    this.require(sizeBytes + this.reservedBytes);
    const reservation = { sizeBytes, leftBytes: sizeBytes, usedAtMs: this.clock.nowMs() };
    this.reservations.add(reservation);
    return reservation;
  }

  cancel(reservation: Reservation): void {
    reservation.leftBytes = 0;
    this.reservations.delete(reservation);
  }

  /** For bytes that are about to be written and belong to no entry yet. */
  claim(sizeBytes: number, reservation?: Reservation): void {
    // Its room may have gone to another write meanwhile.
    if (
      reservation &&
      !this.isLive(reservation) &&
      this.freeBytes(this.stagedBytes) < reservation.leftBytes + this.reservedBytes
    )
      this.cancel(reservation);
    const isReserved = reservation !== undefined && sizeBytes <= reservation.leftBytes;
    if (reservation)
      Object.assign(reservation, {
        leftBytes: Math.max(0, reservation.leftBytes - sizeBytes),
        usedAtMs: this.clock.nowMs(),
      });
    this.require(sizeBytes + (isReserved ? 0 : this.reservedBytes));
    this.stagedBytes += sizeBytes;
  }

  /**
   * A commit that the index refuses may yet be on the disk, so none is tried while it is known to take nothing. A lack
   * of room is the exception: its refusals are believed, and a delete should work as soon as there is a little.
   */
  requireWritableIndex(): void {
    const { trouble } = this.health;
    if (trouble?.unwritable && !trouble.full)
      throw new CairnError("unavailable", `The store cannot use its disk: ${trouble.problem}.`);
  }

  release(sizeBytes: number): void {
    this.stagedBytes -= sizeBytes;
  }

  private get usedBytes(): number {
    return this.index.state.usedBytes + this.index.state.keptBytes;
  }

  private get reservedBytes(): number {
    let bytes = 0;
    for (const reservation of this.reservations) if (this.isLive(reservation)) bytes += reservation.leftBytes;
    return bytes;
  }

  private isLive({ usedAtMs }: Reservation): boolean {
    return this.clock.nowMs() - usedAtMs < RESERVATION_IDLE_MS;
  }

  private require(sizeBytes: number): void {
    const { trouble } = this.health;
    if (trouble?.full) throw new CairnError("no_space", `The store has no room: ${trouble.problem}.`);
    if (this.freeBytes(this.stagedBytes) < Math.max(1, sizeBytes))
      throw new CairnError("no_space", "The store is full; delete files or add a store.");
  }

  private freeBytes(stagedBytes: number): number {
    const withinCapacity = this.capacityBytes - this.usedBytes - stagedBytes;
    return Math.max(0, Math.floor(Math.min(this.availableBytes(), withinCapacity)));
  }
}
