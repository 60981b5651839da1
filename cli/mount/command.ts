import type { Command } from "commander";
import { adderTo, lazily } from "../arguments/definition.js";
import { withClientFlags } from "../arguments/flags.js";
import * as values from "../arguments/values.js";
import { atFlag } from "../files/shared-flags.js";

export function addMountCommand(program: Command): void {
  withClientFlags(
    adderTo(program)(
      "mount",
      "<dir>",
      "show the cluster as a local folder, on Linux",
      ["It stays in the foreground. Ctrl-C or SIGTERM stores what is still open, and unmounts."],
      "cairn mount ~/cairn",
      "cairn mount ~/photos --path /photos --read-only",
      "cairn mount /mnt/then --at 2h",
    )
      .option("--path <folder>", "the stored folder to show", "/")
      .option("--read-only", "refuse every change")
      .addOption(atFlag("show it, read-only, as it was"))
      .option(
        "--cache <duration>",
        "how long names and attributes may be cached, up to 1h (default: 1s)",
        values.durationOrZero,
      )
      .option("--spool-dir <dir>", "where writes wait for their close (default: $TMPDIR, or /var/tmp)")
      .option("--spool-limit <size>", "the most that may wait there (default: 20GiB)", values.size),
  )
    .argument("<dir>", "an empty local folder")
    .action(lazily(() => import("./mount.js"), "mount"));
}
