import picomatch from "picomatch";
import type { Narrow } from "./glob-narrow.js";
import { type CharacterRange, splitAt, type Token } from "./glob-syntax.js";

const WITHIN_SEGMENT = "[^/]*?";
const WHOLE_SEGMENTS = "(?:[^/]*/)*?";

/** What a class can match, which leaves out the slash, in spans that narrowing keeps in order. */
const CLASS_SPANS: readonly CharacterRange[] = [
  { first: 0x1, last: 0x2e },
  { first: 0x30, last: 0xd7ff },
  { first: 0xe000, last: 0xffff },
  { first: 0x10000, last: 0x10ffff },
];

const PICOMATCH_OPTIONS: picomatch.PicomatchOptions = {
  contains: true, // No anchors, since a piece is only part of the expression.
  debug: true, // Throw on a bad expression, rather than quietly match nothing.
  dot: true,
  fastpaths: false,
  literalBrackets: false,
  posix: true,
  strictSlashes: true,
};

/**
 * A sticky expression that matches from its `lastIndex` to the end of a narrowed path, in at most about as many steps
 * as the path's length times the number of tokens.
 *
 * picomatch's stars backtrack exponentially, so it compiles only the fixed-length pieces between them. Each piece
 * between two stars then takes the first place where it fits and is never moved. No match is lost: the star after it
 * can cover whatever a later place would have, and a piece with a slash has only one possible place. The same holds
 * for the runs of segments between two globstars.
 */
export function toRegExp(tokens: readonly Token[], narrow: Narrow): RegExp {
  let groupCount = 0;

  function placeInOrder(parts: string[], gap: string): string {
    const placed = parts.map((part, index) => {
      if (index === 0) return part;
      if (index === parts.length - 1) return gap + part;
      // JavaScript has no atomic groups, but it never backtracks into a lookahead.
      const name = `part${groupCount++}`;
      return `(?=(?<${name}>${gap}${part}))\\k<${name}>`;
    });
    return placed.join("");
  }

  const runs = splitAt(tokens, ({ kind }) => kind === "globstar").map((run) =>
    placeInOrder(
      splitAt(run, ({ kind }) => kind === "star").map((piece) => compilePiece(piece, narrow)),
      WITHIN_SEGMENT,
    ),
  );
  return new RegExp(`${placeInOrder(runs, WHOLE_SEGMENTS)}$`, "y");
}

function compilePiece(piece: Token[], narrow: Narrow): string {
  if (piece.length === 0) return "";
  return picomatch.makeRe(piece.map((token) => spellToken(token, narrow)).join(""), PICOMATCH_OPTIONS).source;
}

function spellToken(token: Token, narrow: Narrow): string {
  if (token.kind === "literal") return spellUnit(narrow(token.character));
  if (token.kind !== "class") return "?";
  const spell = (codePoint: number): string => spellUnit(narrow(String.fromCodePoint(codePoint)));
  const members = token.ranges.flatMap(clipToSpans).map(({ first, last }) => `${spell(first)}-${spell(last)}`);
  // picomatch cannot spell an empty class. NUL, which is in no path, stands in.
  return `[${token.negated ? "!" : ""}${members.join("") || spell(0)}]`;
}

function clipToSpans(range: CharacterRange): CharacterRange[] {
  return CLASS_SPANS.map((span) => ({
    first: Math.max(range.first, span.first),
    last: Math.min(range.last, span.last),
  })).filter(({ first, last }) => first <= last);
}

/** picomatch gives a meaning to much punctuation, some even after a backslash, but hands `\uHHHH` on untouched. */
function spellUnit(unit: string): string {
  return /[a-z0-9]/i.test(unit) ? unit : `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
}
