// The flags that several of the file commands take, and those that are there for the habits of other programs.
import { type Command, InvalidArgumentError, Option } from "commander";
import { LOWEST_BYTES_PER_SECOND } from "../../core/limits.js";
import * as values from "../arguments/values.js";
import { withFilterFlags } from "./filter-flags.js";

export const GLOB_HELP = "take each path in the cluster as a pattern; quote it, or the shell will";

export function withWriteFlags(command: Command): Command {
  return command
    .option("--if-absent", "fail if there is a file at the destination")
    .option("--if-revision <n>", "fail unless the file at the destination is at this revision", values.version)
    .option("--content-type <type>", "set the content type")
    .option("--meta <name=value>", "set the metadata; give it once for each name", values.metadata);
}

export function atFlag(help: string): Option {
  return new Option(
    "--at <time>",
    `${help} then: ISO 8601, a local date and time, or a duration ago such as 2h`,
  ).argParser(values.pastTime);
}

export function revisionFlag(help: string): Option {
  return new Option("--revision <n>", `${help}, as "cairn history" names it`).argParser(values.version).conflicts("at");
}

export function withBandwidthFlag(command: Command): Command {
  return command.option("--bwlimit <rate>", "transfer at most this much in a second, such as 500K or 2M", bandwidth);
}

/** For whatever moves a folder's files between this machine and the cluster. */
export function withTransferFlags(command: Command): Command {
  return withBandwidthFlag(withFilterFlags(command))
    .option("-l, --links", "keep symbolic links as links")
    .option("-v, --verbose", "name each file that changes")
    .addOption(
      new Option("-a, --archive", "as -r --links; owners, and rights other than to execute, are never kept").implies({
        recursive: true,
        links: true,
      }),
    )
    .addOption(ignored("-z, --compress"))
    .addOption(ignored("-P, --progress"));
}

/** For the commands that are like cp, where -n does not mean a dry run. */
export function withCopyFlags(command: Command, recursiveHelp: string): Command {
  const noClobber = new Option("-n, --no-clobber", "skip what exists at the destination");
  return withTransferFlags(withRecursiveFlag(command, recursiveHelp).addOption(noClobber))
    .option("--dry-run", "say what would be done, and do nothing")
    .addOption(synonym("--dryrun", { dryRun: true }))
    .addOption(ignored("-f, --force"))
    .addOption(ignored("-p, --preserve"));
}

export function withRecursiveFlag(command: Command, help: string): Command {
  return command.option("-r, --recursive", help).addOption(synonym("-R", { recursive: true }));
}

/**
 * Takes the "h" of -lh or -avh for human-readable sizes, which they always are. With `standsAlone`, so is a separate
 * -h beside a name or another short flag. Any other -h is the help, which must never set off a command that deletes.
 */
export function withHumanFlag(command: Command, { standsAlone }: { standsAlone: boolean }): Command {
  const parse = command.parseOptions.bind(command);
  const takesValue = (arg = ""): boolean => command.options.some(({ long, required }) => required && long === arg);
  command.parseOptions = (args) => {
    const end = args.includes("--") ? args.indexOf("--") : args.length;
    const isShort = (arg: string, at: number): boolean => at < end && /^-\w+$/.test(arg) && !takesValue(args[at - 1]);
    const isLoneH = (arg: string, at: number): boolean => standsAlone && arg === "-h" && isShort(arg, at);
    const rest = args.map((arg, at) => (isShort(arg, at) && /[^-h]/.test(arg) ? arg.replaceAll("h", "") : arg));
    const parsed = parse(rest.filter((arg, at) => !isLoneH(arg, at)));
    const hasOtherShort = args.some((arg, at) => isShort(arg, at) && arg !== "-h");
    if (args.some(isLoneH) && parsed.operands.length === 0 && !hasOtherShort) parsed.unknown.push("-h");
    return parsed;
  };
  return command;
}

/** A flag of another program that asks for what Cairn does anyway. */
export function ignored(flags: string): Option {
  return new Option(flags).hideHelp();
}

export function synonym(flags: string, meaning: Record<string, boolean>): Option {
  return ignored(flags).implies(meaning);
}

/** 0 means no limit. */
function bandwidth(text: string): number {
  const bytesPerSecond = values.rate(text);
  if (bytesPerSecond === 0) return 0;
  if (/^\d+$/.test(text.trim()))
    throw new InvalidArgumentError(
      `A bare number is KiB to rsync and bytes to Cairn; write ${bytesPerSecond}K or ${bytesPerSecond}B.`,
    );
  if (bytesPerSecond < LOWEST_BYTES_PER_SECOND)
    throw new InvalidArgumentError("It must be at least 1K, or 0 for no limit.");
  return bytesPerSecond;
}
