import type { Command } from "commander";
import { connectionFlags, withExample } from "../arguments/flags.js";
import type { AddFlags } from "./add.js";
import type { OutputFlags } from "./manage.js";

export function addProfileCommands(program: Command): void {
  const profile = program.command("profile").description("save connections to clusters, and choose among them");
  const add = (name: string, description: string, ...examples: string[]): Command =>
    withExample(profile.command(name).description(description), ...examples).option(
      "--json",
      "print one JSON object per line",
    );

  const save = add(
    "add",
    "save the connection that the flags and the environment describe",
    "cairn profile add work --nameserver host1:7400,host2:7400 --token-file token --tls-ca ca.pem",
    "cairn profile add work --from ./admin.profile",
  )
    .argument("<name>", 'up to 64 letters, digits, "-" and "_"')
    .option("--from <name|file>", "start from this profile")
    .option("--save-secret", "save the cluster's secret itself, and not an admin token made from it")
    .option("-f, --force", "replace a profile of that name")
    .action(async (name: string, flags: AddFlags, command: Command) =>
      (await import("./add.js")).add(name, flags, command),
    );
  for (const option of connectionFlags("60s")) {
    // A profile must name its cluster, so the usual default does not hold.
    if (option.name() === "nameserver") option.description = option.description.replace(/ \(default.*/, "");
    if (option.name() !== "profile") save.addOption(option);
  }

  add("list", 'show the profiles, with a "*" at the one in use', "cairn profile list")
    .alias("ls")
    .action(async (flags: OutputFlags) => (await import("./manage.js")).list(flags));

  add("remove", "delete a profile", "cairn profile remove work")
    .alias("rm")
    .argument("<name>")
    .action(async (name: string, flags: OutputFlags) => (await import("./manage.js")).remove(name, flags));

  add("use", "choose the profile for commands that name no cluster", "cairn profile use work", "cairn profile use none")
    .argument("<name>", 'a profile, or "none"')
    .action(async (name: string, flags: OutputFlags) => (await import("./manage.js")).use(name, flags));
}
