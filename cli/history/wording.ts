import type { HistoryItem } from "../../client/types/types.js";
import { durationText } from "../../core/values/duration.js";
import { count, showSize } from "../terminal/output.js";

const UNITS: Record<string, string> = { ms: "millisecond", s: "second", m: "minute", h: "hour", d: "day" };

/** The unit is spelt out, for whoever has typed 30m for 30 days or months. */
export function showPeriod(periodMs: number): string {
  const text = durationText(periodMs);
  const unit = text.replace(/^\d+/, "");
  return count(parseInt(text), UNITS[unit] ?? unit);
}

export function showAmount(items: readonly HistoryItem[], noun: string): string {
  return `${count(items.length, noun)} (${showSize(items.reduce((sum, { size }) => sum + size, 0))})`;
}
