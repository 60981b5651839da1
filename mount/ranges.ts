export type Range = readonly [start: number, end: number];

/** A set of byte offsets, as ranges in order that do not touch. */
export class Ranges {
  private readonly ranges: Range[] = [];
  private total = 0;

  get sizeBytes(): number {
    return this.total;
  }

  get count(): number {
    return this.ranges.length;
  }

  add(start: number, end: number): void {
    const first = this.firstReaching(start);
    let [last, from, to] = [first, start, end];
    for (let range; (range = this.ranges[last]) && range[0] <= end; last++) {
      [from, to] = [Math.min(from, range[0]), Math.max(to, range[1])];
      this.total -= range[1] - range[0];
    }
    this.ranges.splice(first, last - first, [from, to]);
    this.total += to - from;
  }

  cutAt(end: number): void {
    for (const [from, to] of this.ranges.splice(this.firstReaching(end))) {
      this.total -= to - from;
      if (from < end) this.add(from, end);
    }
  }

  /** The parts of them that lie between these two. */
  *within(start: number, end: number): Generator<Range> {
    for (let index = this.firstReaching(start + 1), range; (range = this.ranges[index]) && range[0] < end; index++)
      yield [Math.max(range[0], start), Math.min(range[1], end)];
  }

  private firstReaching(offset: number): number {
    let [low, high] = [0, this.ranges.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.ranges[middle] as Range)[1] < offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
