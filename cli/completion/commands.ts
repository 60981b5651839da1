import { Argument, type Command } from "commander";
import { withExample } from "../arguments/flags.js";
import { print } from "../terminal/output.js";
import type { Shell } from "./scripts.js";

const SHELLS: readonly Shell[] = ["bash", "zsh", "fish"];

export function addCompletionCommands(program: Command): void {
  withExample(
    program.command("completion").description("print the script that makes a shell complete commands and paths"),
    'eval "$(cairn completion bash)"    # in ~/.bashrc',
    'eval "$(cairn completion zsh)"     # in ~/.zshrc',
    "cairn completion fish | source     # in ~/.config/fish/config.fish",
  )
    .addArgument(new Argument("<shell>").choices(SHELLS))
    .action(async (shell: Shell) => print((await import("./scripts.js")).SCRIPTS[shell]));

  // People save the scripts, so what they pass and what they read must go on working.
  program
    .command("__complete", { hidden: true })
    .addArgument(new Argument("<shell>").choices(SHELLS))
    .argument("<before>", "the command line up to the cursor")
    .argument("[after]", "the rest of it", "")
    .argument("[replaced]", "the end of <before> that bash will replace", "")
    .action(async (shell: Shell, before: string, after: string, replaced: string) =>
      print(await (await import("./answer.js")).answer(program, { shell, before, after, replaced })),
    );
}
