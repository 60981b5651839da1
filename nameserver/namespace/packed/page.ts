// A slot: where its record ends, its tag, and its head, by which the directory searches.
const TAG = 4;
const HEAD = 8;
export const SLOT_BYTES = 12;

/** The length of the prefix of a page whose heads have yet to be set. */
const UNKNOWN = -1;

/**
 * Records of bytes, off the heap, each with a 32-bit tag. They lie in order and without gaps from the front of the
 * page. Their slots grow from the back, so that a search by tag touches no record.
 */
export class Page {
  readonly bytes: Buffer;
  readonly view: DataView;
  count = 0;
  /** Has at least the bits of all its records' traits. */
  traits = 0;
  /** How many bytes of each path come before its head. */
  prefixBytes = 0;

  constructor(readonly capacityBytes: number) {
    this.bytes = Buffer.alloc(capacityBytes);
    this.view = new DataView(this.bytes.buffer, this.bytes.byteOffset, capacityBytes);
  }

  get usedBytes(): number {
    return this.bytesBetween(0, this.count);
  }

  /** What the records from `from` up to `to` take, with their slots. */
  bytesBetween(from: number, to: number): number {
    return this.start(to) - this.start(from) + (to - from) * SLOT_BYTES;
  }

  hasRoomFor(record: Uint8Array): boolean {
    return this.usedBytes + record.length + SLOT_BYTES <= this.capacityBytes;
  }

  start(slot: number): number {
    return slot === 0 ? 0 : this.end(slot - 1);
  }

  end(slot: number): number {
    return this.view.getUint32(this.placeOf(slot), true);
  }

  tag(slot: number): number {
    return this.view.getUint32(this.placeOf(slot) + TAG, true);
  }

  retag(slot: number, tag: number): void {
    this.view.setUint32(this.placeOf(slot) + TAG, tag, true);
  }

  head(slot: number): number {
    return this.view.getUint32(this.placeOf(slot) + HEAD, true);
  }

  setHead(slot: number, head: number): void {
    this.view.setUint32(this.placeOf(slot) + HEAD, head, true);
  }

  /** Leaves the head to be set. */
  insert(slot: number, record: Uint8Array, tag: number): void {
    const start = this.start(slot);
    this.shift(slot, 1, record.length);
    this.bytes.set(record, start);
    this.setSlot(slot, start + record.length, tag);
  }

  /** False unless the record has the length of the one that is there. */
  overwrite(slot: number, record: Uint8Array, tag: number): boolean {
    if (record.length !== this.end(slot) - this.start(slot)) return false;
    this.bytes.set(record, this.start(slot));
    this.retag(slot, tag);
    return true;
  }

  remove(slot: number): void {
    this.shift(slot + 1, -1, this.start(slot) - this.end(slot));
  }

  append(source: Page, from = 0, to = source.count): void {
    this.traits |= source.traits;
    if (from === to) return;
    const shift = this.start(this.count) - source.start(from);
    source.bytes.copy(this.bytes, this.start(this.count), source.start(from), source.start(to));
    for (let slot = from; slot < to; slot++) this.setSlot(this.count++, source.end(slot) + shift, source.tag(slot));
    this.prefixBytes = UNKNOWN;
  }

  /** Asks about each record once, in order. */
  removeWhere(isDoomed: (tag: number, start: number) => boolean): void {
    let [kept, start, gapBytes] = [0, 0, 0];
    for (let slot = 0; slot < this.count; slot++) {
      const end = this.end(slot);
      const tag = this.tag(slot);
      if (isDoomed(tag, start)) gapBytes += end - start;
      else {
        if (gapBytes > 0) this.bytes.copyWithin(start - gapBytes, start, end);
        this.setHead(kept, this.head(slot));
        this.setSlot(kept++, end - gapBytes, tag);
      }
      start = end;
    }
    this.count = kept;
  }

  clear(): this {
    this.count = 0;
    this.traits = 0;
    return this;
  }

  /** Moves the records from `from` on, and their slots. */
  private shift(from: number, bySlots: number, byBytes: number): void {
    const { bytes, view } = this;
    const start = this.start(from);
    const [low, high] = [this.placeOf(this.count - 1), this.placeOf(from - 1)];
    bytes.copyWithin(start + byBytes, start, this.start(this.count));
    for (let place = low; place < high; place += SLOT_BYTES)
      view.setUint32(place, view.getUint32(place, true) + byBytes, true);
    bytes.copyWithin(low - bySlots * SLOT_BYTES, low, high);
    this.count += bySlots;
  }

  private setSlot(slot: number, end: number, tag: number): void {
    this.view.setUint32(this.placeOf(slot), end, true);
    this.retag(slot, tag);
  }

  private placeOf(slot: number): number {
    return this.capacityBytes - (slot + 1) * SLOT_BYTES;
  }
}
