import { type Command, Option } from "commander";
import { adderTo, lazily } from "../arguments/definition.js";
import { withClientFlags } from "../arguments/flags.js";
import { clusterPattern } from "../arguments/paths.js";
import * as values from "../arguments/values.js";
import { withFilterFlags } from "./filter-flags.js";
import {
  atFlag,
  GLOB_HELP,
  ignored,
  revisionFlag,
  synonym,
  withBandwidthFlag,
  withCopyFlags,
  withHumanFlag,
  withRecursiveFlag,
  withTransferFlags,
  withWriteFlags,
} from "./shared-flags.js";

const STALE_HELP = "let a standby answer, even while no nameserver leads";
const WHERE_TO =
  'A file goes into the destination if that is a folder. A folder goes into it only if it ends in "/" or\n' +
  "there are several sources; otherwise the folder's contents are merged into it.";
const WHICH_SIDE = 'Every path is in the cluster, unless one side has "cairn:" before it: then the other is local.';

export function addFileCommands(program: Command): void {
  const add = adderTo(program);
  const withReadFlags = (command: Command): Command =>
    command
      .option("--offset <size>", "start at this byte", values.size)
      .option("--length <size>", "read at most this many bytes", values.size)
      .addOption(atFlag("read the file as it was"))
      .addOption(revisionFlag("read this revision"));

  const commands = [
    withWriteFlags(
      withCopyFlags(
        add(
          "create",
          "<local...> [path]",
          "upload files or folders, replacing what is there",
          ['"-" is standard input. With no path, it goes to "/".', WHERE_TO],
          "cairn put notes.txt /docs/notes.txt",
          "cairn put a.jpg b.jpg /photos/",
          "cairn put -r project /backups/ --exclude node_modules",
          "tar -c src | cairn put - /backups/src.tar --if-absent",
        ),
        "store a folder and all that is in it",
      ),
    )
      .alias("put")
      .option("--offset <size>", "write over the file from this byte on, and keep the rest", values.size)
      .argument("<local...>")
      .action(lazily(() => import("./upload.js"), "create")),

    withReadFlags(
      withCopyFlags(
        add(
          "read",
          "<path...> [local]",
          "download files or folders, replacing what is there",
          ['With no destination, or with "-", it prints the file.', WHERE_TO],
          "cairn get /docs/notes.txt .",
          "cairn get /docs/notes.txt old-notes.txt --at 2h",
          "cairn get -r /backups/photos photos",
          "cairn get --glob '/logs/**/*.gz' logs",
        ),
        "fetch a folder and all that is in it",
      ),
    )
      .alias("get")
      .option("--glob", GLOB_HELP)
      .argument("<path...>")
      .action(lazily(() => import("./download.js"), "read")),

    withBandwidthFlag(
      withReadFlags(
        add(
          "cat",
          "<path...>",
          'print files; of exactly two, write "cairn:" before each',
          [
            'Of exactly two names the second is a local file to save to, as with get, unless it has "cairn:" before it.',
          ],
          "cairn cat /backups/src.tar | tar -x",
          "cairn cat cairn:/logs/1.log cairn:/logs/2.log",
          "cairn cat --glob '/logs/*.log'",
        ),
      ),
    )
      .option("--glob", GLOB_HELP)
      .addOption(new Option("-r, --recursive").hideHelp())
      .argument("<path...>")
      .action(lazily(() => import("./cat.js"), "cat")),

    withBandwidthFlag(
      withWriteFlags(
        add(
          "append",
          "<local> <path>",
          "add to the end of a file, or create it",
          [],
          "date | cairn append - /logs/runs.log",
        ),
      ),
    )
      .argument("<local>", 'a file, or "-" for standard input')
      .argument("<path>")
      .action(lazily(() => import("./upload.js"), "append")),

    withWriteFlags(
      withCopyFlags(
        add(
          "copy",
          "<from...> <to>",
          "copy files or folders inside the cluster, into it or out of it",
          [WHICH_SIDE, WHERE_TO],
          "cairn cp /docs/notes.txt /archive/",
          "cairn cp -r /docs /docs-before",
          "cairn cp notes.txt cairn:/docs/",
          "cairn cp cairn:/docs/notes.txt .",
        ),
        "copy a folder and all that is in it",
      ),
    )
      .alias("cp")
      .option("--glob", GLOB_HELP)
      .argument("<from...>")
      .action(lazily(() => import("./copy.js"), "copy")),

    withWriteFlags(
      withCopyFlags(
        add(
          "move",
          "<from...> <to>",
          "move files or folders; run it again to finish an interrupted move",
          [WHICH_SIDE, WHERE_TO],
          "cairn mv /docs/draft.txt /docs/final.txt --if-absent",
          "cairn mv /docs /archive/",
          "cairn mv scan.pdf cairn:/inbox/",
        ),
        "with --glob, also move the folders that match",
      ),
    )
      .alias("mv")
      .option("--glob", GLOB_HELP)
      .argument("<from...>")
      .action(lazily(() => import("./copy.js"), "move")),

    withFilterFlags(
      withRecursiveFlag(
        add(
          "delete",
          "<path...>",
          "delete files or folders in the cluster",
          [],
          "cairn rm /docs/notes.txt",
          "cairn rm -r /docs",
          "cairn rm --glob '/logs/**/*.tmp' --dry-run",
        ),
        "delete folders and all that is in them",
      ),
    )
      .alias("rm")
      .option("-f, --force", "take a missing file for deleted")
      .option("--glob", GLOB_HELP)
      .option("--if-revision <n>", "fail unless the file is at this revision", values.version)
      .option("-n, --dry-run", "say what would be deleted, and delete nothing")
      .addOption(synonym("--dryrun", { dryRun: true }))
      .option("-v, --verbose", "name each file that is deleted")
      .argument("<path...>")
      .action(lazily(() => import("./delete.js"), "remove")),

    withHumanFlag(
      add(
        "list",
        "[path...]",
        "list everything, a folder's children, or the matches of a pattern",
        [],
        "cairn ls /docs",
        "cairn ls -lR /docs",
        "cairn ls -lR /docs --deleted",
        "cairn ls /docs --at '2025-01-31 14:00'",
        "cairn ls -l '/**/*.{jpg,png}'",
      ),
      { standsAlone: true },
    )
      .alias("ls")
      .option("-l, --long", "show size, modification time and revision")
      .option("-R, --recursive", "list all that is below a folder")
      .option("-t", "sort by time, newest first")
      .option("-S", "sort by size, largest first")
      .option("-r, --reverse", "reverse the order")
      .addOption(ignored("-a, --all"))
      .addOption(ignored("-A, --almost-all"))
      .addOption(ignored("-1"))
      .addOption(ignored("--glob"))
      .addOption(atFlag("list what was there").conflicts(["deleted", "stale", "partial"]))
      .addOption(
        new Option(
          "--deleted",
          "list the deleted files that history has; -l and -t go by the time of the delete",
        ).conflicts(["stale", "partial"]),
      )
      .option("--stale", STALE_HELP)
      .option("--partial", "list what is in sight even while too many stores are away")
      .option("--start-after <path>", "begin after this path", clusterPattern)
      .option("--limit <n>", "list at most this many", values.integerBetween(0, Number.MAX_SAFE_INTEGER))
      .argument("[path...]")
      .action(lazily(() => import("./list.js"), "list")),

    add(
      "stat",
      "<path...>",
      "show a file's size, attributes, revision and replicas",
      [],
      "cairn stat /docs/notes.txt",
      "cairn stat /docs/notes.txt --at 2h",
    )
      .addOption(atFlag("show the file as it was").conflicts("stale"))
      .addOption(revisionFlag("show this revision").conflicts("stale"))
      .option("--stale", STALE_HELP)
      .argument("<path...>")
      .action(lazily(() => import("./stat.js"), "stat")),

    add(
      "share",
      "<path>",
      "print a link from which anyone can download a file, until it expires",
      ["A nameserver serves it on its --http port. It also ends if the token that made it is revoked."],
      "cairn share /docs/report.pdf --expires 1d",
    )
      .option("--expires <when>", "a duration such as 2h, or a date such as 2030-01-31 (default: 1d)", values.expiry)
      .addOption(revisionFlag("share this revision, and not whichever is live"))
      .argument("<path>")
      .action(lazily(() => import("./share.js"), "share")),

    add("mkdir", "<path...>", "make folders that stay when they are empty", [], "cairn mkdir /docs/drafts")
      .addOption(ignored("-p, --parents"))
      .argument("<path...>")
      .action(lazily(() => import("./mkdir.js"), "mkdir")),

    withHumanFlag(
      add("du", "[path...]", "add up the size of folders, or of everything", [], "cairn du /docs /photos"),
      { standsAlone: true },
    )
      .addOption(ignored("-s, --summarize"))
      .argument("[path...]")
      .action(lazily(() => import("./usage.js"), "du")),

    withTransferFlags(
      withHumanFlag(
        add(
          "sync",
          "<from> <to>",
          "transfer what differs between two folders: local, in the cluster, or in another",
          [
            'It makes the contents of <to> match those of <from>, with or without a final "/".',
            "PROFILE:/path is in the cluster of a saved profile. Of the connection flags, only --timeout applies to it.",
          ],
          "cairn sync photos cairn:/photos",
          "cairn sync cairn:/photos photos --delete --dry-run",
          "cairn sync cairn:/photos offsite:/photos --bwlimit 10M",
          "cairn sync . cairn:/project --exclude-from .gitignore --delete --max-delete 100",
        ),
        { standsAlone: false },
      )
        .option("--delete", "also delete what the source lacks, unless it is excluded or anything else has failed")
        .option(
          "--max-delete <n>",
          "delete nothing if more files than this would go",
          values.integerBetween(0, Number.MAX_SAFE_INTEGER),
        )
        .option(
          "-y, --yes",
          "do not ask on a terminal before an empty source deletes everything; a script is never asked",
        )
        .option("-n, --dry-run", "say what would change, and change nothing"),
    )
      .addOption(synonym("--dryrun", { dryRun: true }))
      .addOption(ignored("-r, --recursive"))
      .argument("<from>", "a local folder, cairn:/path or PROFILE:/path")
      .argument("<to>", "the same, but only one of the two can be local")
      .action(lazily(() => import("./sync.js"), "sync")),
  ];
  commands.forEach(withClientFlags);
}
