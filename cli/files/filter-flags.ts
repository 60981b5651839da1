import { type Command, InvalidArgumentError } from "commander";
import type { FolderOptions } from "../../client/types/types.js";
import { CairnError, quote } from "../../core/errors.js";
import { readSetting } from "../arguments/secrets.js";

export type Patterns = Pick<FolderOptions, "exclude" | "include">;

/** One flag, or one line of an --exclude-from file. */
export interface Rule {
  readonly includes: boolean;
  readonly pattern: string;
}

const EVERYTHING = /^\*\*?$/;

/** The three flags add to one list, `rules`, since their order counts. */
export function withFilterFlags(command: Command): Command {
  const add = (rules: readonly Rule[]): void => {
    command.setOptionValue("rules", [...(command.opts<{ rules?: Rule[] }>().rules ?? []), ...rules]);
  };
  return command
    .option("--exclude <pattern>", "leave out what matches, as a line of .gitignore does", (text) =>
      add([{ includes: false, pattern: asLine(text) }]),
    )
    .option("--include <pattern>", "take only what matches; after an --exclude, take it after all", (text) =>
      add([{ includes: true, pattern: asLine(text) }]),
    )
    .option("--exclude-from <file>", "leave out what this file in the form of .gitignore matches", (file) =>
      add(linesOf(file).map((pattern) => ({ includes: false, pattern }))),
    );
}

export function patternsOf(given: readonly Rule[] = []): Patterns {
  const rules = withoutCatchAll(given);
  const firstExclude = rules.findIndex(({ includes }) => !includes);
  return {
    include: rules[0]?.includes ? rules.filter(({ includes }) => includes).map(({ pattern }) => pattern) : [],
    exclude: rules
      .slice(firstExclude < 0 ? rules.length : firstExclude)
      .map(({ includes, pattern }) => (includes ? `!${pattern}` : pattern)),
  };
}

// "Only these" is written with --exclude '*' before the includes for aws, and after them for rsync, which also needs
// --include '*/'. By git's rules either would leave out every folder, and so all that is in them.
function withoutCatchAll(rules: readonly Rule[]): readonly Rule[] {
  const isCatchAll = (rule: Rule | undefined): boolean => rule?.includes === false && EVERYTHING.test(rule.pattern);
  if (isCatchAll(rules[0]) && rules[1]?.includes) return rules.slice(1);
  const rest = rules.slice(0, -1).filter(({ includes, pattern }) => !(includes && pattern === "*/"));
  if (!isCatchAll(rules.at(-1)) || !rest.some(({ includes }) => includes)) return rules;
  // In rsync's form an exclude that comes first wins, as one that comes last does here.
  return rest.toSorted((a, b) => Number(b.includes) - Number(a.includes));
}

function asLine(text: string): string {
  // An unset shell variable must not make a delete take what it was to spare.
  if (text.trim() === "") throw new InvalidArgumentError("The pattern is empty.");
  return fromTop(text).replace(/^#/, "\\#");
}

/** git would never match "./build", which is how tar and find write the folder at the top. */
function fromTop(pattern: string): string {
  return pattern.replace(/^(!?)\.\//, "$1/");
}

function linesOf(file: string): string[] {
  const lines = readSetting("--exclude-from", file).split(/\r\n|\r|\n/);
  const garbled = lines.findIndex((line) => !line.startsWith("#") && /[\0\ufffd]/.test(line));
  if (garbled >= 0)
    throw new CairnError("invalid", `Line ${garbled + 1} of ${quote(file)} is not UTF-8 text; save the file as UTF-8.`);
  return lines.filter((line) => line.trim() !== "" && !line.startsWith("#")).map(fromTop);
}
