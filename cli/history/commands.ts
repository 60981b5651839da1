import type { Command } from "commander";
import { adderTo, lazily } from "../arguments/definition.js";
import { withClientFlags } from "../arguments/flags.js";
import * as values from "../arguments/values.js";
import { withFilterFlags } from "../files/filter-flags.js";
import { atFlag, ignored, revisionFlag, synonym, withRecursiveFlag } from "../files/shared-flags.js";
import { withSettingFlags } from "./setting-flags.js";

const YES_HELP = "do not ask on a terminal before anything is lost for good; a script is never asked";

export function addHistoryCommands(program: Command): void {
  const add = adderTo(program);
  const commands = [
    withSettingFlags(
      add(
        "folder",
        "<path>",
        "show or set a folder's history, quota and expiry",
        [
          'Each setting is inherited, and the nearest wins. "/" is the whole cluster.',
          "Any change but turning --keep on or making it longer takes an admin.",
        ],
        "cairn folder /docs",
        "cairn folder / --keep 30d",
        "cairn folder /scratch --keep off --quota 100GiB --expire 90d",
        "cairn folder /scratch --unset quota",
      ),
    )
      .option("-y, --yes", YES_HELP)
      .argument("<path>")
      .action(lazily(() => import("./folder.js"), "folder")),

    add(
      "history",
      "<path>",
      "list the revisions and deletes of a file or a folder, newest first",
      ["Each line has the time for --at, the number for --revision, the size, the kind and the path."],
      "cairn history /docs/notes.txt",
      "cairn history /docs --limit 20",
    )
      .option("--limit <n>", "list at most this many", values.integerBetween(0, Number.MAX_SAFE_INTEGER))
      .argument("<path>")
      .action(lazily(() => import("./history.js"), "history")),

    withFilterFlags(
      add(
        "restore",
        "<path>",
        "put a file or a folder back as it was, or bring back what is deleted",
        [
          "With neither --at nor --revision, it brings back deleted files and replaces none.",
          "A restore is an ordinary write, so in a kept folder another restore undoes it.",
        ],
        "cairn restore /docs/notes.txt",
        "cairn restore /docs --at 2h --delete --dry-run",
        "cairn restore /docs --at '2025-01-31 14:00' --to /docs-then",
        "cairn restore /docs/notes.txt --revision 1042",
      )
        .addOption(atFlag("put it back as it was"))
        .addOption(revisionFlag("put back this revision of a file"))
        .option("--to <path>", "put the file, or the folder's contents, at this path in the cluster instead")
        .option("--delete", "with --at, also delete the files that were not there then")
        .option("-n, --dry-run", "say what would change, and change nothing"),
    )
      .addOption(synonym("--dryrun", { dryRun: true }))
      .option("-v, --verbose", "name each file that changes")
      .addOption(ignored("-r, --recursive"))
      .addOption(ignored("-R"))
      .argument("<path>")
      .action(lazily(() => import("./restore.js"), "restore")),

    withRecursiveFlag(
      add(
        "purge",
        "<path>",
        "remove history for good, and leave the live files",
        ["It takes an admin. To be rid of a live file too, delete it first."],
        "cairn purge /docs/passwords.txt",
        "cairn purge -r /scratch",
      ),
      "purge all that is below a folder",
    )
      .option("-y, --yes", YES_HELP)
      .argument("<path>")
      .action(lazily(() => import("./purge.js"), "purge")),
  ];
  commands.forEach(withClientFlags);
}
