import { CairnError, quote } from "./errors.js";
import { MAX_PATH_BYTES } from "./limits.js";

export function validatePath(path: string): void {
  if (typeof path !== "string") throw new CairnError("invalid", `A path must be a string, not ${typeof path}.`);
  // A unit of UTF-16 takes at most three bytes, so most paths need no measuring.
  const sizeBytes = 3 * path.length > MAX_PATH_BYTES ? Buffer.byteLength(path) : 0;
  if (sizeBytes > MAX_PATH_BYTES)
    throw new CairnError("invalid", `The path is ${sizeBytes} bytes long; shorten it to at most ${MAX_PATH_BYTES}.`);
  if (!path.startsWith("/")) throw new CairnError("invalid", `The path ${quote(path)} must begin with "/".`);
  if (path.includes("\0")) throw new CairnError("invalid", `The path ${quote(path)} must not contain a NUL character.`);
  if (!path.isWellFormed()) throw new CairnError("invalid", `The path ${quote(path)} is not valid Unicode.`);
}

/** By their UTF-8 bytes. JavaScript's `<` differs: UTF-16 puts surrogates before U+E000 to U+FFFF. */
export function comparePaths(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

/** A glob that matches this text and nothing else. */
export function escapeGlob(text: string): string {
  return text.replace(/[\\*?[{]/g, "\\$&");
}
