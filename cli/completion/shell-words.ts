// A shell's quoting, read and written. Nothing is ever expanded or run.
import type { Shell } from "./scripts.js";

type Quote = "" | "'" | '"';

export interface Word {
  /** Without its quoting. */
  text: string;
  /** The quote that is still open at its end. */
  quote: Quote;
  /** It ends in a backslash that escapes nothing yet. */
  dangling: boolean;
  /** It has a variable or a substitution, so only the shell knows its value. */
  expands: boolean;
  /** It follows "<" or ">", so the command never sees it. */
  redirected: boolean;
}

/** The last word is the one that is being typed, and may be empty. */
export function splitWords(line: string, shell: Shell): Word[] {
  const fresh = (redirected = false): Word => ({ text: "", quote: "", dangling: false, expands: false, redirected });
  const words: Word[] = [];
  let [word, begun] = [fresh(), false];
  for (const character of line) {
    if (word.dangling) {
      word.dangling = false;
      if (character === "\n") continue;
      word.text += isEscapable(character, word.quote, shell) ? character : `\\${character}`;
    } else if (word.quote === "" && /[ \t\n<>]/.test(character)) {
      const redirects = character === "<" || character === ">";
      // The 2 of "2>" is no operand.
      if (begun && !(redirects && /^\d$/.test(word.text))) words.push(word);
      [word, begun] = [fresh(redirects || (!begun && word.redirected)), false];
      continue;
    } else if (character === "\\" && (word.quote !== "'" || shell === "fish")) {
      word.dangling = true;
      continue;
    } else if (character === word.quote) word.quote = "";
    else if (word.quote === "" && (character === "'" || character === '"')) word.quote = character;
    else {
      word.expands ||= word.quote !== "'" && (character === "$" || (character === "`" && shell !== "fish"));
      word.text += character;
    }
    begun = true;
  }
  return [...words, word];
}

function isEscapable(character: string, quote: Quote, shell: Shell): boolean {
  if (quote === "") return true;
  if (quote === "'") return "'\\".includes(character);
  return { bash: '"\\$`', zsh: '"\\$`!', fish: '"\\$' }[shell].includes(character);
}

/**
 * What bash is to put in place of `replaced`, so that `word` becomes `candidate`. Unlike the other shells it quotes
 * nothing itself, and it replaces only what follows an open quote or a character of COMP_WORDBREAKS, such as the colon.
 */
export function bashReplacement(word: Word, replaced: string, candidate: string): string {
  const kept = word.dangling ? replaced.slice(0, -1) : replaced;
  const closing = candidate.endsWith("/") || candidate === word.text ? "" : word.quote;
  const replacement = kept + quoteForBash(candidate.slice(word.text.length), word.quote) + closing;
  // Readline takes a leading quote for the one that is already on the line.
  return word.quote !== "" && replacement.startsWith(word.quote) ? word.quote + replacement : replacement;
}

function quoteForBash(text: string, quote: Quote): string {
  if (quote === "'") return text.replaceAll("'", "'\\''");
  // Inside double quotes, a backslash that stops history expansion would stay in the word.
  if (quote === '"') return text.replace(/["\\$`]/g, "\\$&").replaceAll("!", '"\\!"');
  return text.replace(/[^\w/.,+%\u0080-\u{10ffff}-]/gu, "\\$&");
}
