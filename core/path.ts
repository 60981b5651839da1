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

/** The first text, in the order of UTF-8 bytes, that follows all that begins with this prefix of a path. */
export function pastPrefix(prefix: string): string {
  const characters = [...prefix.replace(/(?<!\u{10ffff})\u{10ffff}+$/u, "")];
  const next = (characters.pop()?.codePointAt(0) ?? 0) + 1;
  return characters.join("") + String.fromCodePoint(next === 0xd800 ? 0xe000 : next);
}

/** A glob that matches this text and nothing else. */
export function escapeGlob(text: string): string {
  return text.replace(/[\\*?[{]/g, "\\$&");
}
