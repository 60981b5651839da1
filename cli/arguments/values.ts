// The parsers of flags and arguments. Those that files and the library need too are in core/values.
import { InvalidArgumentError } from "commander";
import { CairnError, hasCode } from "../../core/errors.js";
import { MAX_VERSION } from "../../core/limits.js";
import { completeAddress, completeAddresses, DEFAULT_PORTS } from "../../core/values/addresses.js";
import { parseDuration } from "../../core/values/duration.js";
import { parseExpiry } from "../../core/values/expiry.js";
import { parsePastTime } from "../../core/values/past-time.js";
import { parseRate, parseSize } from "../../core/values/size.js";
import { parseSwitch } from "../../core/values/switch.js";
import { splitList } from "../../core/values/text.js";
import { isZone, ZONE_RULE } from "../../core/zone.js";

type Parser<T> = (text: string) => T;

/** Commander names the flag or variable, and its value, only for an error of its own class. */
export function forFlag<T>(parse: Parser<T>): Parser<T> {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw hasCode(error, "invalid") ? new InvalidArgumentError(error.message) : error;
    }
  };
}

export const size: Parser<number> = forFlag(parseSize);
export const rate: Parser<number> = forFlag(parseRate);
export const durationOrZero: Parser<number> = forFlag(parseDuration);

export function duration(text: string): number {
  const durationMs = durationOrZero(text);
  if (durationMs === 0) throw new InvalidArgumentError("It must be longer than 0.");
  return durationMs;
}

/** A moment still to come, as a date or as a duration from now. */
export const expiry: Parser<Date> = forFlag((text) => {
  const nowMs = Date.now();
  const { expiresMs } = parseExpiry(text, nowMs);
  if (expiresMs > nowMs) return new Date(expiresMs);
  throw new InvalidArgumentError("That moment has passed, as a date means its start in UTC; write a later one.");
});

/** A moment that has been, as a date, a time or a duration ago. */
export const pastTime: Parser<Date> = forFlag((text) => new Date(parsePastTime(text, Date.now())));

/** Whether an environment variable turns its flag on. A word that is not known must not leave TLS off unnoticed. */
export function isSwitchedOn(variable: string): boolean {
  const isOn = parseSwitch(process.env[variable] ?? "");
  if (isOn !== undefined) return isOn;
  throw new CairnError("invalid", `${variable} is neither on nor off; set it to 1 or 0.`);
}

export function integerBetween(lowest: number, highest: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text.trim()) && Number(text) >= lowest && Number(text) <= highest) return Number(text);
    throw new InvalidArgumentError(`Write a whole number from ${lowest} to ${highest}.`);
  };
}

export function version(text: string): bigint {
  if (/^\d{1,19}$/.test(text.trim()) && BigInt(text) >= 1n && BigInt(text) <= MAX_VERSION) return BigInt(text);
  throw new InvalidArgumentError("Write a whole number of 1 or more.");
}

export function addressWithPort(defaultPort: number): Parser<string> {
  return forFlag((text) => completeAddress(text, defaultPort));
}

/** A nameserver's. */
export const address: Parser<string> = addressWithPort(DEFAULT_PORTS.nameserver);
export const storeAddress: Parser<string> = addressWithPort(DEFAULT_PORTS.store);
export const storeAddresses: Parser<string[]> = forFlag((text) => completeAddresses(text, DEFAULT_PORTS.store));

/** Parses comma-separated host names, and adds them to those from earlier uses of the flag. */
export function hostNames(text: string, before: string[] = []): string[] {
  const names = splitList(text).flatMap((name) => name.replace(/\.$/, "") || []);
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
