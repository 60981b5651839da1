import { AMOUNT, refuse, refuseCommaInNumber, trimmed } from "./text.js";

const PREFIXES = "kmgtp";
const SIZE = new RegExp(String.raw`^(${AMOUNT})\s*(?:([${PREFIXES}])(ib?|b)?|b|bytes?)?$`, "i");

/** In bytes. As for dd and rsync, 10GB counts in thousands, and 10G and 10GiB in 1024s. */
export function parseSize(text: string): number {
  const value = trimmed(text);
  refuseCommaInNumber(value);
  const [, amount, prefix, suffix] = SIZE.exec(value) ?? [];
  if (amount === undefined) refuse("Write a size in bytes, or with a unit, such as 64KiB, 10G or 10GB.");
  if (prefix === undefined && Number(amount) % 1 !== 0)
    refuse("Write a size in whole bytes, or give the fraction a unit, as in 1.5G.");
  const power = prefix === undefined ? 0 : PREFIXES.indexOf(prefix.toLowerCase()) + 1;
  const sizeBytes = Math.round(Number(amount) * (suffix?.toLowerCase() === "b" ? 1000 : 1024) ** power);
  return Number.isSafeInteger(sizeBytes) ? sizeBytes : refuse("Write a size of less than 8PiB.");
}

/** In bytes a second: a size, with or without "/s". */
export function parseRate(text: string): number {
  const value = trimmed(text);
  if (/(bps|bits?(\/s)?|[kKMGTP]b\/s)$/.test(value))
    refuse("That could count bits or bytes; write bytes a second, such as 10MB/s for 80 megabits.");
  return parseSize(value.replace(/\/s$/i, ""));
}
