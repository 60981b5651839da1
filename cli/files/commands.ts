import { type Command, Option } from "commander";
import { withClientFlags, withExample } from "../arguments/flags.js";
import { clusterPattern } from "../arguments/paths.js";
import * as values from "../arguments/values.js";

/** Each action is imported when it is run, so that no command loads another's code. */
function lazily<Name extends string, Args extends unknown[]>(
  load: () => Promise<Record<NoInfer<Name>, (...args: Args) => Promise<void>>>,
  name: Name,
): (...args: Args) => Promise<void> {
  return async (...args) => (await load())[name](...args);
}

export function addFileCommands(program: Command): void {
  const add = (name: string, description: string, ...examples: string[]): Command =>
    withExample(program.command(name).description(description), ...examples);

  const commands = [
    withWriteFlags(
      add(
        "create",
        "store a local file or folder, replacing what is at that path",
        "cairn create notes.txt /docs/notes.txt",
        "cairn create -r photos /backups/",
        "tar -c src | cairn create - /backups/src.tar --if-absent",
      )
        .option("-r, --recursive", "store a folder and all that is in it")
        .option("--offset <size>", "write over the file from this byte on, and keep the rest", values.size),
    )
      .alias("put")
      .argument("<local>", 'a file, a folder, or "-" for standard input')
      .argument("<path>", 'where to store it; after a final "/" the local name is added')
      .action(lazily(() => import("./create.js"), "create")),

    add(
      "read",
      "fetch a file or a folder",
      "cairn read /docs/notes.txt notes.txt",
      "cairn read -r /backups/photos photos",
      "cairn cat /backups/src.tar | tar -x",
    )
      .aliases(["get", "cat"])
      .option("-r, --recursive", "fetch a folder and all that is in it")
      .option("--offset <size>", "start at this byte", values.size)
      .option("--length <size>", "read at most this many bytes", values.size)
      .argument("<path>")
      .argument("[local]", 'where to put it, or "-" for standard output; after a final "/" its name is added', "-")
      .action(lazily(() => import("./read.js"), "read")),

    withWriteFlags(add("append", "add to the end of a file, or create it", "date | cairn append - /logs/runs.log"))
      .argument("<local>", 'a file, or "-" for standard input')
      .argument("<path>")
      .action(lazily(() => import("./create.js"), "append")),

    withWriteFlags(
      add(
        "copy",
        "copy a file or a folder inside the cluster",
        "cairn copy /docs/notes.txt /archive/",
        "cairn copy -r /docs /docs-before",
      ).option("-r, --recursive", "copy a folder and all that is in it"),
    )
      .alias("cp")
      .argument("<from>")
      .argument("<to>", "the copy's path; after a final \"/\" the source's name is added")
      .action(lazily(() => import("./relocate.js"), "copy")),

    withWriteFlags(
      add(
        "move",
        "move a file or a folder; run it again to finish an interrupted move",
        "cairn move /docs/draft.txt /docs/final.txt --if-absent",
        "cairn move /docs /archive/",
      ),
    )
      .alias("mv")
      // Accepted and ignored, since people who need it for `copy` will type it here too.
      .addOption(new Option("-r, --recursive").hideHelp())
      .argument("<from>")
      .argument("<to>", 'the new path; after a final "/" the source\'s name is added')
      .action(lazily(() => import("./relocate.js"), "move")),

    add(
      "delete",
      "delete files or folders",
      "cairn delete /docs/notes.txt",
      "cairn delete -r /docs",
      "cairn delete --glob '/logs/**/*.tmp' --dry-run",
    )
      .alias("rm")
      .option("-r, --recursive", "delete folders and all that is in them")
      .option("--glob", "take each path as a pattern")
      .option("--if-revision <n>", "only if the file is at this revision", values.version)
      .option("-n, --dry-run", "say what would be deleted, and delete nothing")
      .argument("<path...>")
      .action(lazily(() => import("./delete.js"), "remove")),

    add(
      "list",
      "list everything, a folder's children, or the matches of a glob",
      "cairn list /docs",
      "cairn list -l '/**/*.{jpg,png}'",
    )
      .alias("ls")
      .option("-l, --long", "show size, modification time and revision")
      .option("--stale", "let a standby answer, even while no nameserver leads")
      .option("--partial", "list what is in sight even while too many stores are away")
      .option("--start-after <path>", "begin after this path", clusterPattern)
      .option("--limit <n>", "list at most this many", values.integerBetween(0, Number.MAX_SAFE_INTEGER))
      .argument("[glob]")
      .action(lazily(() => import("./list.js"), "list")),

    add("stat", "show a file's size, attributes, revision and replicas", "cairn stat /docs/notes.txt")
      .option("--stale", "let a standby answer, even while no nameserver leads")
      .argument("<path>")
      .action(lazily(() => import("./stat.js"), "stat")),

    add("mkdir", "make folders that stay when they are empty", "cairn mkdir /docs/drafts")
      // Accepted and ignored: a folder's parents exist as soon as it does.
      .addOption(new Option("-p, --parents").hideHelp())
      .argument("<path...>")
      .action(lazily(() => import("./mkdir.js"), "mkdir")),

    add("du", "add up the size of a folder", "cairn du /docs")
      .argument("[path]", "a folder or a file", "/")
      .action(lazily(() => import("./list.js"), "du")),

    add(
      "sync",
      "upload or download what differs between a local folder and one in the cluster",
      "cairn sync photos cairn:/photos",
      "cairn sync cairn:/photos photos --delete --dry-run",
    )
      .option("--delete", "also delete what the source lacks, unless anything else has failed")
      .option("-n, --dry-run", "say what would change, and change nothing")
      .option("-v, --verbose", "name each file that changes")
      .argument("<from>", "a local folder, or cairn:/path")
      .argument("<to>", "cairn:/path, or a local folder")
      .action(lazily(() => import("./sync.js"), "sync")),
  ];
  commands.forEach(withClientFlags);
}

function withWriteFlags(command: Command): Command {
  return command
    .option("--if-absent", "only if there is no file at the destination")
    .option("--if-revision <n>", "only if the file at the destination is at this revision", values.version)
    .option("--content-type <type>", "set the content type")
    .option("--meta <name=value>", "set the metadata; give it once for each name", values.metadata);
}
