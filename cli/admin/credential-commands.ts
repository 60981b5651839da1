import { type Command, Option } from "commander";
import { type CredentialKind, rolesOf } from "../../core/credential.js";
import { profileFlag, secretFileFlag, withClientFlags, withExample } from "../arguments/flags.js";
import { clusterPath } from "../arguments/paths.js";
import * as values from "../arguments/values.js";
import type { RightsFlags } from "./credentials.js";

const load = (): Promise<typeof import("./credentials.js")> => import("./credentials.js");

export function addCredentialCommands(admin: Command): void {
  const token = admin
    .command("token")
    .description("create, list and revoke tokens; by itself, issue one that has no name and cannot be revoked");
  withRightsFlags(token, "token")
    .addOption(secretFileFlag())
    .addOption(profileFlag())
    .option("--json", "print it as JSON, with its rights")
    .action(async (flags: RightsFlags, command: Command) => (await load()).issueUnnamed(flags, command));
  withExample(token, "cairn admin token create laptop --role read-write --prefix /photos --expires 90d");
  addSubcommands(token, "token", "laptop");
  addSubcommands(admin.command("key").description("create, list and revoke S3 keys"), "key", "backup");
}

function addSubcommands(parent: Command, kind: CredentialKind, example: string): void {
  const add = (name: string, description: string, rest = ""): Command =>
    withExample(parent.command(name).description(description), `cairn admin ${kind} ${name}${rest}`).hook(
      "preAction",
      () => refuseMisplacedFlags(parent, name),
    );
  const commands = [
    withRightsFlags(
      add("create", `make a ${kind}, and print it once; it takes the secret`, ` ${example} --role read-write`),
      kind,
    )
      .argument("<name>", "what to call it in lists and in the audit log")
      .action(async (name: string, flags: RightsFlags, command: Command) =>
        (await load()).create(kind, name, flags, command),
      ),
    add("list", `list the named ${kind}s`)
      .option("-a, --all", "also those that are revoked or have expired")
      .action(async (flags: { all?: boolean }, command: Command) => (await load()).list(kind, flags, command)),
    add("revoke", `end a ${kind} on every server`, ` ${example}`)
      .argument("<name>", "its name or its id")
      .action(async (name: string, flags: object, command: Command) =>
        (await load()).revoke(kind, name, flags, command),
      ),
  ];
  commands.forEach(withClientFlags);
}

/** A --prefix or an --expires that went unnoticed would give a token more rights than was meant. */
function refuseMisplacedFlags(parent: Command, name: string): void {
  const misplaced = parent.options.find((option) => parent.getOptionValueSource(option.attributeName()) === "cli");
  if (misplaced) parent.error(`${misplaced.long} goes after "${name}"`);
}

function withRightsFlags(command: Command, kind: CredentialKind): Command {
  return command
    .addOption(new Option("--role <role>", "what its bearer may do").choices(rolesOf(kind)).default("read-only"))
    .option("--prefix <folder>", "confine it to this folder", clusterPath)
    .option(
      "--expires <when>",
      "a duration such as 90d, or a date such as 2030-01-31 (default: when the secret is replaced)",
      values.expiry,
    );
}
