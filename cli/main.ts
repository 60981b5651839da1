import { readFileSync } from "node:fs";
import { Command, CommanderError, InvalidArgumentError } from "commander";
import { CairnError, escapeControls, systemCode } from "../core/errors.js";
import { addAdminCommands } from "./admin/commands.js";
import { withProfileNote } from "./arguments/profile-note.js";
import { addCompletionCommands } from "./completion/commands.js";
import { addFileCommands } from "./files/commands.js";
import { addHistoryCommands } from "./history/commands.js";
import { addLockCommand } from "./lock/command.js";
import { addMountCommand } from "./mount/command.js";
import { addNodeCommands } from "./node/commands.js";
import { addProfileCommands } from "./profile/commands.js";
import { addServerCommands } from "./serve/commands.js";
import { EXIT_CODES, reportFailure } from "./terminal/exit.js";
import { dieOf, Interrupted } from "./terminal/interrupt.js";

const { version, description } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8")) as {
  version: string;
  description: string;
};

// EPIPE is no failure: the reader has closed the pipe because it has read enough, as `head` does.
process.stdout.on("error", (error: Error) => {
  if (systemCode(error) !== "EPIPE") reportFailure(new Error(`Cannot write to standard output: ${error.message}.`));
  process.exit();
});

/** By its usage and not its arguments, which cannot say that several sources come before one destination. */
function termOf(command: Command): string {
  const names = [command.name(), ...command.aliases()].join("|");
  return `${names} ${command.usage().replace(/\[(options|command)\] ?/g, "")}`.trim();
}

/** What other programs call these. */
const ELSEWHERE: Partial<Record<string, string>> = {
  rmdir: "rm",
  token: "admin token",
  status: "admin status",
  df: "admin status",
  rsync: "sync",
  upload: "put",
  download: "get",
  undelete: "restore",
  undo: "restore",
  versions: "history",
  quota: "folder",
};

function explainUsage(text: string): string {
  const message = text
    .replace(/^error: /, "")
    .trim()
    .replace("\n(", " (");
  const [unknown, name = ""] = /^unknown command '(\w+)'/.exec(message) ?? [];
  if (unknown && Object.hasOwn(ELSEWHERE, name)) return `${unknown} (Did you mean "cairn ${ELSEWHERE[name]}"?)`;
  const isMisplaced = message.startsWith(`unknown option '${process.argv[2]}'`);
  return isMisplaced ? `${message}; flags go after the command` : message;
}

const program = new Command("cairn")
  .description(description)
  .version(version)
  .enablePositionalOptions()
  .exitOverride()
  .configureHelp({ subcommandTerm: termOf })
  .configureOutput({ outputError: (text, write) => write(`cairn: ${escapeControls(explainUsage(text))}\n`) });

async function run(): Promise<void> {
  try {
    addFileCommands(program);
    addHistoryCommands(program);
    addLockCommand(program);
    addMountCommand(program);
    addProfileCommands(program);
    addAdminCommands(program);
    addNodeCommands(program);
    addServerCommands(program);
    addCompletionCommands(program);
    await program.parseAsync();
  } catch (error) {
    if (error instanceof Interrupted) dieOf(error.signal);
    else if (error instanceof InvalidArgumentError) reportFailure(new CairnError("invalid", error.message));
    else if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : EXIT_CODES.invalid;
    else reportFailure(withProfileNote(error));
  }
}

// An unfinished read of standard input would keep the process alive.
void run().then(() => process.stdout.write("", () => process.stderr.write("", () => process.exit())));
