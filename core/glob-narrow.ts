/** Rewrites text so that each code point takes one UTF-16 unit. */
export type Narrow = (text: string) => string;

const SURROGATE_PAIRS = /[\ud800-\udbff][\udc00-\udfff]/g;
const FIRST_SURROGATE = 0xd800;

/**
 * Lets an expression count code points without the `u` flag, under which V8 matches classes up to 100 times slower.
 *
 * A pair becomes a lone surrogate, which no path contains: one for each pair in the pattern and one for each gap
 * around them, in order, so that ranges keep their meaning. MAX_PATTERN_BYTES leaves room for 1,023 pairs, which take
 * 2,047 of the 2,048 surrogates.
 */
export function narrowingFor(pattern: string): Narrow {
  const named = [...new Set(pattern.match(SURROGATE_PAIRS))].sort();

  function toUnit(pair: string): string {
    const rank = countBelow(named, pair);
    return String.fromCharCode(FIRST_SURROGATE + 2 * rank + (named[rank] === pair ? 1 : 0));
  }

  return (text) => (text.search(SURROGATE_PAIRS) < 0 ? text : text.replace(SURROGATE_PAIRS, toUnit));
}

function countBelow(sorted: string[], value: string): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((sorted[middle] ?? value) < value) low = middle + 1;
    else high = middle;
  }
  return low;
}
