import { type Command, InvalidArgumentError } from "commander";
import { CairnError, quote } from "../../core/errors.js";
import { readSetting } from "../arguments/secrets.js";

/** One flag, or one line of an --exclude-from file. */
export interface Rule {
  readonly includes: boolean;
  readonly pattern: string;
  readonly fromFile?: boolean;
}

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
      add(linesOf(file).map((pattern) => ({ includes: false, pattern, fromFile: true }))),
    );
}

function asLine(text: string): string {
  // An unset shell variable must not make a delete take what it was to spare.
  if (text.trim() === "") throw new InvalidArgumentError("The pattern is empty.");
  if (/(?<!\\)\{.*,.*\}/.test(text))
    throw new InvalidArgumentError(
      "As in .gitignore, braces mean nothing special; give the flag once for each pattern.",
    );
  return fromTop(text.replace(/^cairn:(?=\/)/, "")).replace(/^#/, "\\#");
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
