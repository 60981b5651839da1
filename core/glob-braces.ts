import { CairnError } from "./errors.js";
import { KiB } from "./limits.js";

/** How many patterns the braces of one pattern may stand for. */
export const MAX_BRACE_ALTERNATIVES = 256;
/** The size of those patterns together. */
export const MAX_EXPANDED_BYTES = 32 * KiB;

/** A pair of braces that is being read. */
interface BraceGroup {
  /** The expansions of the text before the opening brace. */
  readonly before: string[];
  readonly choices: string[];
}

/** The patterns that `pattern` stands for, escapes kept. As in a shell, braces are read before any wildcard is. */
export function expandBraces(pattern: string): string[] {
  const open: BraceGroup[] = [];
  let expansions = [""];
  let textStart = 0;
  for (const index of findPunctuation(pattern)) {
    expansions = combine(expansions, [pattern.slice(textStart, index)]);
    textStart = index + 1;
    if (pattern[index] === "{") open.push({ before: expansions, choices: [] });
    else open.at(-1)?.choices.push(...expansions);
    checkCount(open.at(-1)?.choices.length ?? 0);
    const closed = pattern[index] === "}" ? open.pop() : undefined;
    expansions = closed ? combine(closed.before, closed.choices) : [""];
  }
  expansions = combine(expansions, [pattern.slice(textStart)]);
  checkSize(expansions);
  return expansions;
}

/** Where the braces that pair up around a comma are, and those commas. All others are ordinary characters. */
function findPunctuation(pattern: string): number[] {
  const found: number[] = [];
  const open: number[][] = [];
  for (let index = 0; index < pattern.length; index++) {
    const character = pattern[index];
    if (character === "\\") index++;
    else if (character === "{") open.push([index]);
    else if (character === ",") open.at(-1)?.push(index);
    else if (character === "}") {
      const braceAndCommas = open.pop() ?? [];
      if (braceAndCommas.length > 1) found.push(...braceAndCommas, index);
    }
  }
  return found.sort((left, right) => left - right);
}

function combine(starts: string[], ends: string[]): string[] {
  checkCount(starts.length * ends.length);
  return starts.flatMap((start) => ends.map((end) => start + end));
}

function checkCount(count: number): void {
  if (count > MAX_BRACE_ALTERNATIVES)
    throw new CairnError(
      "invalid",
      `The pattern's braces give more than ${MAX_BRACE_ALTERNATIVES} alternatives; split it into several patterns.`,
    );
}

function checkSize(expansions: string[]): void {
  let sizeBytes = 0;
  for (const expansion of expansions) {
    sizeBytes += Buffer.byteLength(expansion);
    if (sizeBytes > MAX_EXPANDED_BYTES)
      throw new CairnError(
        "invalid",
        `The pattern's braces expand to more than ${MAX_EXPANDED_BYTES} bytes; split it into several patterns.`,
      );
  }
}
