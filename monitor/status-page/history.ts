import type { Rates } from "./messages.js";

const HISTORY_MS = 5 * 60_000;

/**
 * Running totals of bytes. Each is keyed by a store's run or a leader's term, so a count that restarts has a new key.
 */
export type Totals = Record<Exclude<keyof Rates, "atMs">, ReadonlyMap<string, number>>;

/** Turns running totals into the rates of the last few minutes. */
export class History {
  private points: { nowMs: number; rates: Omit<Rates, "atMs"> }[] = [];
  private previous: { nowMs: number; totals: Totals } | undefined;

  /** `nowMs` is monotonic. */
  add(nowMs: number, totals: Totals): void {
    const { previous } = this;
    this.previous = { nowMs, totals };
    if (!previous) return;
    const rateOf = (kind: keyof Totals): number | null => {
      const gains = [...totals[kind]].flatMap(([name, total]) => {
        const before = previous.totals[kind].get(name);
        return before === undefined ? [] : [total - before];
      });
      if (gains.length === 0) return null;
      return Math.round((1000 * gains.reduce((sum, gain) => sum + gain)) / (nowMs - previous.nowMs));
    };
    const rates = {
      written: rateOf("written"),
      read: rateOf("read"),
      repaired: rateOf("repaired"),
      moved: rateOf("moved"),
    };
    this.points = [...this.points.filter((point) => nowMs - point.nowMs < HISTORY_MS), { nowMs, rates }];
  }

  /** The points get their wall-clock times only here, so that they stay in order when that clock jumps. */
  read(nowMs: number, wallMs: number): Rates[] {
    return this.points.map((point) => ({ atMs: Math.round(wallMs - (nowMs - point.nowMs)), ...point.rates }));
  }
}
