// Follows an unfinished command line through the tree of commands. Commander's own parser would refuse it.
import type { Command, Option } from "commander";

export interface CommandLine {
  command: Command;
  operands: string[];
  /** The flags that were given. One that takes no value has "". */
  flags: Map<Option, string>;
  /** The last word is a flag that still needs its value. */
  awaiting?: Option;
  /** "--" has been given. */
  flagsEnded: boolean;
}

export function readCommandLine(program: Command, words: readonly string[]): CommandLine {
  const line: CommandLine = { command: program, operands: [], flags: new Map(), flagsEnded: false };
  for (const word of words) {
    if (line.awaiting) {
      line.flags.set(line.awaiting, word);
      line.awaiting = undefined;
    } else if (line.flagsEnded || !/^-./.test(word)) readOperand(line, word);
    else if (word === "--") line.flagsEnded = true;
    else readFlag(line, word);
  }
  return line;
}

export function flagNamed(command: Command, name: string): Option | undefined {
  return command.options.find(({ long, short }) => name === long || name === short);
}

/** As in "profile use". */
export function fullName(command: Command): string {
  return command.parent?.parent ? `${fullName(command.parent)} ${command.name()}` : command.name();
}

function readOperand(line: CommandLine, word: string): void {
  const { commands } = line.command;
  // "help" is followed by the same names as the command that it belongs to.
  if (commands.length > 0 && word === "help") return;
  const below = commands.find((command) => command.name() === word || command.aliases().includes(word));
  if (below && line.operands.length === 0) line.command = below;
  else line.operands.push(word);
}

function readFlag(line: CommandLine, word: string): void {
  const [, name = word, value] = /^(--[^=]+)=(.*)$/s.exec(word) ?? [];
  // Of a bundle such as -rn, only the last can take the next word.
  const flag = flagNamed(line.command, name.startsWith("--") ? name : `-${name.at(-1)}`);
  if (flag?.required && value === undefined) line.awaiting = flag;
  else if (flag) line.flags.set(flag, value ?? "");
}
