import { CairnError, quote } from "./errors.js";
import { MAX_PATH_BYTES } from "./limits.js";

export function validatePath(path: string): void {
  if (typeof path !== "string") throw new CairnError("invalid", `A path must be a string, not ${typeof path}.`);
  const sizeBytes = Buffer.byteLength(path);
  if (sizeBytes > MAX_PATH_BYTES)
    throw new CairnError("invalid", `The path is ${sizeBytes} bytes long; shorten it to at most ${MAX_PATH_BYTES}.`);
  if (!path.startsWith("/")) throw new CairnError("invalid", `The path ${quote(path)} must begin with "/".`);
  if (path.includes("\0")) throw new CairnError("invalid", `The path ${quote(path)} must not contain a NUL character.`);
  if (!path.isWellFormed()) throw new CairnError("invalid", `The path ${quote(path)} is not valid Unicode.`);
}

const HIGH_UNITS = /[\ud800-\uffff]/g;

/**
 * A string that JavaScript's `<` orders as the path's UTF-8 bytes are ordered. The two orders differ only in
 * that UTF-16 puts surrogates before U+E000 to U+FFFF, so the two ranges trade places.
 */
export function toSortKey(path: string): string {
  return path.replace(HIGH_UNITS, (unit) => shift(unit, unit < "\ue000" ? 0x2000 : -0x800));
}

export function fromSortKey(key: string): string {
  return key.replace(HIGH_UNITS, (unit) => shift(unit, unit < "\uf800" ? 0x800 : -0x2000));
}

function shift(unit: string, distance: number): string {
  return String.fromCharCode(unit.charCodeAt(0) + distance);
}

/** A glob that matches this text and nothing else. */
export function escapeGlob(text: string): string {
  return text.replace(/[\\*?[{]/g, "\\$&");
}
