import { once } from "node:events";
import { abortable, ignore } from "../../core/async.js";
import { escapeControls, quote } from "../../core/errors.js";
import { describeKey, isHidden } from "../../core/hidden.js";

let clearLine: () => void = ignore;

/** Sets what erases the progress bar before a line is printed. */
export function beforeEachLine(clear: () => void): void {
  clearLine = clear;
}

/**
 * Prints without back-pressure. It is for callers that cannot await, and whose output is no larger than what they
 * already hold in memory.
 */
export function printNow(line: string): void {
  if (process.stdout.isTTY) clearLine();
  process.stdout.write(`${line}\n`);
}

/** Waits when the reader is slow, so that a long listing never piles up in memory. */
export function print(line: string, signal?: AbortSignal): Promise<void> {
  return write(`${line}\n`, signal);
}

export async function write(data: string | Uint8Array, signal?: AbortSignal): Promise<void> {
  if (!process.stdout.write(data)) await abortable(once(process.stdout, "drain"), signal);
}

export function warn(message: string): void {
  clearLine();
  process.stderr.write(`cairn: ${escapeControls(message)}\n`);
}

/** 64-bit numbers are written with all their digits, and control characters as escapes. */
export function toJson(value: unknown): string {
  if (typeof value === "bigint") return String(value);
  if (Array.isArray(value)) return `[${value.map(toJson).join(",")}]`;
  if (typeof value !== "object" || value === null || value instanceof Date)
    return escapeControls(JSON.stringify(value));
  const fields = Object.entries(value).filter(([, field]) => field !== undefined);
  return `{${fields.map(([name, field]) => `${toJson(name)}:${toJson(field)}`).join(",")}}`;
}

/** Paths begin with "/", so one that had to be quoted cannot be mistaken for another. */
export function showPath(path: string): string {
  return escapeControls(path) === path ? path : quote(path);
}

/** A path, or in words, a hidden entry. */
export function showKey(key: string): string {
  return isHidden(key) ? describeKey(key) : showPath(key);
}

const SIZE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

export function showSize(sizeBytes: number): string {
  let [amount, unit] = [sizeBytes, 0];
  for (; amount >= 1023.95 && unit < SIZE_UNITS.length - 1; unit++) amount /= 1024;
  return `${amount.toFixed(unit === 0 ? 0 : 1)} ${SIZE_UNITS[unit]}`;
}

export function showTime(time: Date): string {
  return time.toISOString().replace(/\.\d+Z$/, "Z");
}

export function count(amount: number, noun: string, plural = `${noun}s`): string {
  return `${amount} ${amount === 1 ? noun : plural}`;
}

/** Lines up the columns. */
export function table(rows: readonly (readonly (string | number | bigint)[])[]): string {
  const cells = rows.map((row) => row.map((cell) => escapeControls(String(cell))));
  const width = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  return cells
    .map((row) =>
      row
        .map((cell, column) => (column < row.length - 1 ? cell.padEnd(width(column)) : cell))
        .join("  ")
        .trimEnd(),
    )
    .join("\n");
}
