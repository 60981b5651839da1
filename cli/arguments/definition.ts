// What the families of client commands are defined with.
import type { Command } from "commander";
import { withExample } from "./flags.js";

type Add = (name: string, usage: string, description: string, notes: string[], ...examples: string[]) => Command;

/** Gives a function that adds a command, with the notes and the examples that end its help. */
export function adderTo(program: Command): Add {
  return (name, usage, description, notes, ...examples) => {
    const command = program.command(name).usage(`[options] ${usage}`).description(description);
    if (notes.length > 0) command.addHelpText("after", `\n${notes.join("\n")}`);
    return withExample(command, ...examples);
  };
}

/** Each action is imported when it is run, so that no command loads another's code. */
export function lazily<Name extends string, Args extends unknown[]>(
  load: () => Promise<Record<NoInfer<Name>, (...args: Args) => Promise<void>>>,
  name: Name,
): (...args: Args) => Promise<void> {
  return async (...args) => (await load())[name](...args);
}
