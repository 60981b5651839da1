import type { Command } from "commander";
import { escapeControls } from "../../core/errors.js";
import { type Candidates, candidatesFor } from "./candidates.js";
import type { Shell } from "./scripts.js";
import { bashReplacement, splitWords, type Word } from "./shell-words.js";

interface Question {
  readonly shell: Shell;
  readonly before: string;
  readonly after: string;
  readonly replaced: string;
}

/** The text that a completion script reads. */
export async function answer(program: Command, { shell, before, after, replaced }: Question): Promise<string> {
  const earlier = splitWords(before, shell);
  const word = earlier.pop() as Word;
  // The letter stands for the cursor, so that an empty word there is counted.
  const later = splitWords(`${before}x${after}`, shell).slice(earlier.length + 1);

  let candidates: Candidates = "files";
  // What is added to a "$" or a backquote could be run.
  if (!word.redirected && !word.expands)
    candidates = await candidatesFor(program, textsOf(earlier.slice(1)), word.text, textsOf(later)).catch(() => []);
  if (typeof candidates === "string") return candidates;

  const lines = candidates
    // A control character could end the line, or steer the terminal that lists it.
    .filter(({ text }) => text.startsWith(word.text) && escapeControls(text) === text)
    .map(({ text, description }) => {
      if (shell === "bash") return bashReplacement(word, replaced, text);
      return description ? `${text}\t${description}` : text;
    });
  return ["words", ...lines].join("\n");
}

function textsOf(words: readonly Word[]): string[] {
  return words.flatMap(({ text, redirected }) => (redirected || text === "" ? [] : text));
}
