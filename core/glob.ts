import { CairnError, quote } from "./errors.js";
import { expandBraces } from "./glob-braces.js";
import { narrowingFor, type Narrow } from "./glob-narrow.js";
import { toRegExp } from "./glob-regexp.js";
import { tokenize, type Token } from "./glob-syntax.js";
import { MAX_PATTERN_BYTES } from "./limits.js";

export { MAX_BRACE_ALTERNATIVES, MAX_EXPANDED_BYTES } from "./glob-braces.js";

/**
 * How many characters may lie from the first `*`, `?` or class onwards, added up over the alternatives of braces. Each
 * may be tried at every position of a path, so this bounds the time of a match. A class counts once per member or range.
 */
export const MAX_SEARCH_CHARACTERS = 1024;
/** How many of those may be `*` or `**`, which cost several times as much as the others. A final `**` counts twice. */
export const MAX_STARS = 128;

export interface Glob {
  /** Unescaped text that every match starts with. It may end inside a segment. */
  readonly prefix: string;
  /** True when the pattern has no wildcard and no alternatives, so that `prefix` is its only match. */
  readonly literal: boolean;
  matches(path: string): boolean;
}

/** A pattern without braces, cut at its first wildcard. */
interface Alternative {
  readonly head: string;
  readonly tail: readonly Token[];
}

export function compileGlob(pattern: string): Glob {
  validatePattern(pattern);
  const alternatives = expandBraces(pattern).map((expansion) => cutAtWildcard(tokenize(expansion)));
  checkSearchSize(alternatives);
  const narrow = narrowingFor(pattern);
  const matchers = alternatives.map((alternative) => toMatcher(alternative, narrow));
  return {
    prefix: alternatives.map(({ head }) => head).reduce(commonPrefix),
    literal: alternatives.length === 1 && alternatives.every(({ tail }) => tail.length === 0),
    matches: (path): boolean => {
      const narrowPath = narrow(path);
      return matchers.some((matches) => matches(narrowPath));
    },
  };
}

function validatePattern(pattern: string): void {
  if (typeof pattern !== "string")
    throw new CairnError("invalid", `A pattern must be a string, not ${typeof pattern}.`);
  const sizeBytes = Buffer.byteLength(pattern);
  if (sizeBytes > MAX_PATTERN_BYTES)
    throw new CairnError(
      "invalid",
      `The pattern is ${sizeBytes} bytes long; shorten it to at most ${MAX_PATTERN_BYTES}.`,
    );
  if (!pattern.startsWith("/")) throw new CairnError("invalid", `The pattern ${quote(pattern)} must begin with "/".`);
  if (pattern.includes("\0"))
    throw new CairnError("invalid", `The pattern ${quote(pattern)} contains a NUL character; remove it.`);
  if (!pattern.isWellFormed())
    throw new CairnError("invalid", `The pattern ${quote(pattern)} is not valid Unicode; remove its lone surrogates.`);
}

function cutAtWildcard(tokens: Token[]): Alternative {
  const head: string[] = [];
  for (const token of tokens) {
    if (token.kind !== "literal") break;
    head.push(token.character);
  }
  return { head: head.join(""), tail: tokens.slice(head.length) };
}

function checkSearchSize(alternatives: Alternative[]): void {
  const tokens = alternatives.flatMap(({ tail }) => tail);
  if (tokens.filter(({ kind }) => kind === "star" || kind === "globstar").length > MAX_STARS)
    throw new CairnError(
      "invalid",
      `The pattern has more than ${MAX_STARS} stars, counting every alternative of its braces; use fewer or split it into several patterns.`,
    );
  const size = tokens.reduce((sum, token) => sum + (token.kind === "class" ? token.ranges.length : 1), 0);
  if (size > MAX_SEARCH_CHARACTERS)
    throw new CairnError(
      "invalid",
      `The pattern has more than ${MAX_SEARCH_CHARACTERS} characters from its first wildcard on, counting every ` +
        "alternative of its braces; shorten it or split it into several patterns.",
    );
}

function toMatcher({ head, tail }: Alternative, narrow: Narrow): (narrowPath: string) => boolean {
  const narrowHead = narrow(head);
  if (tail.length === 0) return (narrowPath) => narrowPath === narrowHead;
  const expression = toRegExp(tail, narrow);
  return (narrowPath) => {
    expression.lastIndex = narrowHead.length;
    return narrowPath.startsWith(narrowHead) && expression.test(narrowPath);
  };
}

function commonPrefix(left: string, right: string): string {
  let length = 0;
  while (length < left.length && left[length] === right[length]) length++;
  const shared = left.slice(0, length);
  // Two different emoji can share the first half of their surrogate pairs.
  return shared.isWellFormed() ? shared : shared.slice(0, -1);
}
