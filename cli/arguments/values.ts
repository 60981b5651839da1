import { InvalidArgumentError } from "commander";
import { parseAddress } from "../../core/address.js";
import { MAX_VERSION } from "../../core/limits.js";
import { isZone, ZONE_RULE } from "../../core/zone.js";

const DURATION_UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const SIZE_PREFIXES = "kmgtp";

export function durationOrZero(text: string): number {
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?) ?(ms|s|m|h|d)$/.exec(text.trim()) ?? [];
  if (text.trim() === "0") return 0;
  if (amount === undefined) throw new InvalidArgumentError("Write a duration with its unit, such as 500ms, 15s or 2m.");
  return Math.ceil(Number(amount) * (DURATION_UNITS[unit] ?? 1));
}

export function duration(text: string): number {
  const durationMs = durationOrZero(text);
  if (durationMs === 0) throw new InvalidArgumentError("It must be longer than 0.");
  return durationMs;
}

/** Formats a duration in the largest unit that divides it exactly. */
export function durationText(durationMs: number): string {
  const [unit, unitMs] = Object.entries(DURATION_UNITS).findLast(([, ms]) => durationMs % ms === 0) ?? ["ms", 1];
  return `${durationMs / unitMs}${unit}`;
}

export function size(text: string): number {
  const [, amount, prefix, binary] = /^(\d+(?:\.\d+)?) ?(?:([kmgtp])(i)?b|b)?$/i.exec(text.trim()) ?? [];
  const power = prefix === undefined ? 0 : SIZE_PREFIXES.indexOf(prefix.toLowerCase()) + 1;
  const sizeBytes = Number(amount) * (binary ? 1024 : 1000) ** power;
  if (!Number.isSafeInteger(power === 0 ? sizeBytes : Math.round(sizeBytes)))
    throw new InvalidArgumentError("Write a size in bytes, or with a unit, such as 64KiB or 10GB.");
  return Math.round(sizeBytes);
}

export function integerBetween(lowest: number, highest: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= lowest && Number(text) <= highest) return Number(text);
    throw new InvalidArgumentError(`Write a whole number from ${lowest} to ${highest}.`);
  };
}

export function version(text: string): bigint {
  if (/^\d{1,19}$/.test(text) && BigInt(text) >= 1n && BigInt(text) <= MAX_VERSION) return BigInt(text);
  throw new InvalidArgumentError("Write a whole number of 1 or more.");
}

export function address(text: string): string {
  try {
    parseAddress(text);
    return text;
  } catch {
    throw new InvalidArgumentError("Write it as HOST:PORT.");
  }
}

/** Parses comma-separated host names, and adds them to those from earlier uses of the flag. */
export function hostNames(text: string, before: string[] = []): string[] {
  const names = text.split(",").flatMap((name) => name.trim().replace(/\.$/, "") || []);
  if (names.every((name) => /^[\w-]+(\.[\w-]+)*$/.test(name))) return [...before, ...names];
  throw new InvalidArgumentError("Write names such as s3.example.com, with no scheme or port, separated by commas.");
}

/** An empty value means the default, since an environment file may set the variable to nothing. */
export function zone(text: string): string {
  if (text === "" || isZone(text)) return text;
  throw new InvalidArgumentError(`Write ${ZONE_RULE}.`);
}

/** Adds one NAME=VALUE to those before it. */
export function metadata(text: string, before: Record<string, string> | undefined): Record<string, string> {
  const equals = text.indexOf("=");
  if (equals < 1) throw new InvalidArgumentError("Write it as NAME=VALUE.");
  return { ...before, [text.slice(0, equals)]: text.slice(equals + 1) };
}
