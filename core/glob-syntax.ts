/** Code points, both ends included. It is empty when `first` is above `last`. */
export interface CharacterRange {
  readonly first: number;
  readonly last: number;
}

export type Token =
  | { readonly kind: "literal"; readonly character: string }
  | { readonly kind: "any" }
  | { readonly kind: "class"; readonly negated: boolean; readonly ranges: readonly CharacterRange[] }
  | { readonly kind: "star" }
  /** Any number of segments, each with the slash that ends it. */
  | { readonly kind: "globstar" };

/** One code point, with the backslash that escapes it, if any. A backslash at the very end stands for itself. */
const SYMBOL = /\\?./gsu;

/** Reads a pattern whose braces have been expanded. Every text is a valid pattern. */
export function tokenize(pattern: string): Token[] {
  const segments = splitAt(pattern.match(SYMBOL) ?? [], (symbol) => unescaped(symbol) === "/");
  const tokens: Token[] = [];
  for (const [index, symbols] of segments.entries()) {
    const isLast = index === segments.length - 1;
    if (symbols.length === 2 && symbols.join("") === "**") {
      if (tokens.at(-1)?.kind !== "globstar") tokens.push({ kind: "globstar" });
      if (isLast) tokens.push({ kind: "star" });
    } else {
      tokens.push(...tokenizeSegment(symbols));
      if (!isLast) tokens.push({ kind: "literal", character: "/" });
    }
  }
  return tokens;
}

/** Like `String.prototype.split`, for arrays. */
export function splitAt<Item>(items: readonly Item[], isSeparator: (item: Item) => boolean): Item[][] {
  const parts: Item[][] = [[]];
  for (const item of items) {
    if (isSeparator(item)) parts.push([]);
    else parts.at(-1)?.push(item);
  }
  return parts;
}

function tokenizeSegment(symbols: string[]): Token[] {
  // Known beforehand, so that a row of unclosed brackets does not search the segment once each.
  const lastClose = symbols.lastIndexOf("]");
  const tokens: Token[] = [];
  let classEnd = -1;
  for (const [index, symbol] of symbols.entries()) {
    if (index <= classEnd) continue;
    const negated = symbols[index + 1] === "!" || symbols[index + 1] === "^";
    const firstMember = index + (negated ? 2 : 1);
    if (symbol === "[" && firstMember < lastClose) {
      // A "]" in first place is a member.
      classEnd = symbols.indexOf("]", firstMember + 1);
      tokens.push({ kind: "class", negated, ranges: readRanges(symbols.slice(firstMember, classEnd)) });
    } else if (symbol === "?") tokens.push({ kind: "any" });
    else if (symbol !== "*") tokens.push({ kind: "literal", character: unescaped(symbol) });
    else if (tokens.at(-1)?.kind !== "star") tokens.push({ kind: "star" });
  }
  return tokens;
}

function readRanges(members: string[]): CharacterRange[] {
  const ranges: CharacterRange[] = [];
  for (let index = 0; index < members.length; index++) {
    const first = codePointOf(members[index]);
    if (members[index + 1] === "-" && index + 2 < members.length) index += 2;
    ranges.push({ first, last: codePointOf(members[index]) });
  }
  return ranges;
}

function codePointOf(symbol = ""): number {
  return unescaped(symbol).codePointAt(0) ?? 0;
}

function unescaped(symbol: string): string {
  return symbol.length > 1 && symbol.startsWith("\\") ? symbol.slice(1) : symbol;
}
