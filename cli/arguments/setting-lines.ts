// The "key = value" lines of a profile and of a node's configuration.
import { CairnError, messageOf } from "../../core/errors.js";

const SETTING = /^([a-z][\w-]{0,19})\s*[=:]\s*(.*)$/i;
const QUOTED = /^(?:("(?:[^"\\]|\\["\\])*")|'([^']*)')\s*(?:#.*)?$/;
const NEEDS_NO_QUOTES = /^[\w.,:/+=[\]-]+$/;

export function formatSetting(key: string, value: string): string {
  return `${key} = ${NEEDS_NO_QUOTES.test(value) ? value : JSON.stringify(value)}`;
}

/** The key is as it was written. The value has lost its quotes, and any comment after it. */
export function splitSetting(line: string): { key: string; value: string } {
  const [, key, rest = ""] = SETTING.exec(line) ?? [];
  if (key === undefined) throw new Error('write it as KEY = VALUE, or begin it with "#".');
  const [, double, single] = QUOTED.exec(rest) ?? [];
  if (double !== undefined) return { key, value: double.slice(1, -1).replace(/\\(.)/g, "$1") };
  return { key, value: single ?? rest.replace(/(^|\s)#.*/, "").trim() };
}

/** Gives each line that is not blank to `read`, and says in its error which line of `what` that was. */
export function readLines(lines: readonly string[], what: string, read: (line: string) => void): void {
  for (const [index, line] of lines.map((each) => each.trim()).entries()) {
    if (line === "") continue;
    try {
      read(line);
    } catch (cause) {
      const reason = messageOf(cause).replace(/^[A-Z](?=[a-z ])/, (letter) => letter.toLowerCase());
      throw new CairnError("invalid", `Line ${index + 1} of ${what} is wrong: ${reason}`);
    }
  }
}
