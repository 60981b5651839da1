// What may stand at the cursor.
import type { Command, Option } from "commander";
import { hasScheme } from "../arguments/paths.js";
import { namesFile, NO_PROFILE, savedNames } from "../arguments/profile-files.js";
import { profileBefore } from "../arguments/sync-sides.js";
import { type CommandLine, flagNamed, fullName, readCommandLine } from "./command-line.js";
import { type OperandKind, OPERANDS } from "./operands.js";

export interface Candidate {
  readonly text: string;
  readonly description?: string;
}

/** The shell completes local files and folders by itself. */
export type Candidates = Candidate[] | "files" | "folders";

const LOOKS_LOCAL = /^(~|\.\.?\/)/;

/** `before` and `after` are the words around `typed`, without the program's name. Some candidates may not match it. */
export async function candidatesFor(
  program: Command,
  before: readonly string[],
  typed: string,
  after: readonly string[],
): Promise<Candidates> {
  const { command, operands, awaiting, flagsEnded } = readCommandLine(program, before);
  // Flags and operands after the cursor count too.
  const line = { ...readCommandLine(program, [...before, ...(awaiting ? [""] : []), ...after]), command };
  if (awaiting) return valuesOf(awaiting, line, typed);
  if (!flagsEnded && typed.startsWith("-")) return flagsOf(line, typed);
  if (command.commands.length > 0) return operands.length === 0 ? commandsOf(command) : [];

  const choices = command.registeredArguments[operands.length]?.argChoices;
  if (choices) return plain(choices);
  const kind = OPERANDS[fullName(command)]?.({ text: typed, position: operands.length, others: line.operands });
  return kind === undefined ? [] : operandsOf(kind, line, typed);
}

function plain(texts: readonly string[]): Candidate[] {
  return texts.map((text) => ({ text }));
}

function commandsOf(command: Command): Candidate[] {
  return command
    .createHelp()
    .visibleCommands(command)
    .flatMap((below) => [below.name(), ...below.aliases()].map((text) => ({ text, description: below.description() })));
}

async function flagsOf(line: CommandLine, typed: string): Promise<Candidates> {
  const { command } = line;
  const [, name, value = ""] = /^(--[^=]+)=(.*)$/s.exec(typed) ?? [];
  if (name === undefined)
    return command
      .createHelp()
      .visibleOptions(command)
      .flatMap(({ long, short, description }) => [long, short].flatMap((text) => (text ? { text, description } : [])));
  const flag = flagNamed(command, name);
  const values = flag ? await valuesOf(flag, line, value) : [];
  return typeof values === "string" ? values : plain(values.map(({ text }) => `${name}=${text}`));
}

/** Goes by what the flag's value is called in the help. */
async function valuesOf(flag: Option, line: CommandLine, typed: string): Promise<Candidates> {
  if (flag.argChoices) return plain(flag.argChoices);
  switch (/<(.*)>/.exec(flag.flags)?.[1]) {
    case "file":
      return "files";
    case "dir":
      return "folders";
    case "path":
      return operandsOf("cluster", line, typed);
    case "name|file":
      if (namesFile(typed) || LOOKS_LOCAL.test(typed)) return "files";
      return operandsOf(flag.long === "--profile" ? "profile or none" : "profile", line, typed);
    default:
      return [];
  }
}

async function operandsOf(kind: OperandKind, line: CommandLine, typed: string): Promise<Candidates> {
  if (kind === "profile") return plain(savedNames());
  if (kind === "profile or none") return plain([...savedNames(), NO_PROFILE]);
  const profile = kind === "profile's path" ? profileBefore(typed) : undefined;
  const mayBeLocal = kind !== "cluster" && profile === undefined && !hasScheme(typed);
  if (mayBeLocal && (kind === "local" || LOOKS_LOCAL.test(typed))) return "files";
  const { clusterPaths } = await import("./cluster-paths.js");
  // A message would land in the middle of the line. The command will give it when it is run.
  const paths = await clusterPaths(line, typed, profile).catch(() => []);
  return paths.length === 0 && mayBeLocal ? "files" : plain(paths);
}
