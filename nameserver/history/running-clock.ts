import type { Attributes, Entry } from "../../core/entry.js";

/** So many fit in an entry's attributes, and leave gaps of about a twentieth of their age. */
const MAX_MARKS = 300;
/** The part of a period that must have passed on this clock. The rest allows for downtime, and for those gaps. */
const TRUSTED_PART = 0.9;

interface Mark {
  readonly version: bigint;
  /** On the monotonic clock. */
  readonly atMs: number;
}

export interface Now {
  readonly nowMs: number;
  readonly wallMs: number;
}

export interface Clocks {
  readonly running: RunningClock;
  readonly now: Now;
}

/**
 * Rule 18 (age): how long ago the write of each version had taken effect, at the least. It counts only time that a leader has
 * measured on a monotonic clock, so no jump of a wall clock makes anything look old.
 */
export class RunningClock {
  /** The oldest first. */
  private readonly marks: Mark[];

  /** Goes on from what `save` gave, if anything. */
  constructor({ marks = "" }: Attributes, nowMs: number) {
    this.marks = [...marks.matchAll(/([\da-f]+):(\w+)/g)].map(([, version, ageMs = ""]) => ({
      version: BigInt(`0x${version}`),
      atMs: nowMs - parseInt(ageMs, 36),
    }));
  }

  save(nowMs: number): Attributes {
    const format = ({ version, atMs }: Mark): string =>
      `${version.toString(16)}:${Math.floor(nowMs - atMs).toString(36)}`;
    return { marks: this.marks.map(format).join() };
  }

  /** Every write up to this version has taken effect by now, or never will. */
  mark(version: bigint, nowMs: number): void {
    const { marks } = this;
    if (version <= (marks.at(-1)?.version ?? -1n)) return;
    if (marks.push({ version, atMs: nowMs }) <= MAX_MARKS) return;
    // The versions of a mark that goes count from the next one. It is the mark for which that matters least.
    const ageOf = (position: number): number => nowMs - (marks[position]?.atMs ?? 0) + 1;
    const losses = marks.slice(1, -1).map((_, before) => ageOf(before) / ageOf(before + 2));
    marks.splice(1 + losses.indexOf(Math.min(...losses)), 1);
  }

  /** Whether both clocks say that this write was taken so long ago. */
  hasAged(
    { revision, takenMs = Infinity }: Pick<Entry, "revision" | "takenMs">,
    periodMs: number,
    { nowMs, wallMs }: Now,
  ): boolean {
    // The first release gave no moment, and one far in the future was given by a wrong clock. This one then decides alone.
    const lacksMoment = takenMs > wallMs + periodMs;
    if (!lacksMoment && wallMs - takenMs < periodMs) return false;
    const mark = this.marks.find(({ version }) => version >= revision);
    return mark !== undefined && nowMs - mark.atMs >= (lacksMoment ? 1 : TRUSTED_PART) * periodMs;
  }
}
