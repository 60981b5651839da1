/** Where the record ends, and its tag. */
export const SLOT_BYTES = 8;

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
    return this.view.getUint32(this.placeOf(slot) + 4, true);
  }

  retag(slot: number, tag: number): void {
    this.view.setUint32(this.placeOf(slot) + 4, tag, true);
  }

  insert(slot: number, record: Uint8Array, tag: number): void {
    const start = this.start(slot);
    this.bytes.copyWithin(start + record.length, start, this.start(this.count));
    this.bytes.set(record, start);
    for (let later = this.count++; later > slot; later--)
      this.setSlot(later, this.end(later - 1) + record.length, this.tag(later - 1));
    this.setSlot(slot, start + record.length, tag);
  }

  remove(slot: number): void {
    const start = this.start(slot);
    const end = this.end(slot);
    this.bytes.copyWithin(start, end, this.start(this.count--));
    for (let later = slot; later < this.count; later++)
      this.setSlot(later, this.end(later + 1) - (end - start), this.tag(later + 1));
  }

  append(source: Page, from = 0, to = source.count): void {
    const shift = this.start(this.count) - source.start(from);
    source.bytes.copy(this.bytes, this.start(this.count), source.start(from), source.start(to));
    for (let slot = from; slot < to; slot++) this.setSlot(this.count++, source.end(slot) + shift, source.tag(slot));
    this.traits |= source.traits;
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

  private setSlot(slot: number, end: number, tag: number): void {
    this.view.setUint32(this.placeOf(slot), end, true);
    this.retag(slot, tag);
  }

  private placeOf(slot: number): number {
    return this.capacityBytes - (slot + 1) * SLOT_BYTES;
  }
}
