import { type Command, Option } from "commander";
import { type Role, ROLES } from "../../core/access.js";
import { CairnError } from "../../core/errors.js";
import { keyringFor, profileFlag, secretFileFlag, withExample } from "../arguments/flags.js";
import { clusterPath } from "../arguments/paths.js";
import * as values from "../arguments/values.js";
import { print, toJson } from "../terminal/output.js";

interface TokenFlags {
  role: Role;
  prefix?: string;
  expires?: Date;
  secretFile?: string;
  json?: boolean;
}

export function addTokenCommand(admin: Command): void {
  const command = admin
    .command("token")
    .description("issue a token for a client; it takes the secret, and no running cluster")
    .addOption(
      new Option("--role <role>", "what its bearer may do")
        .choices(ROLES.filter((role) => role !== "server"))
        .default("read-only"),
    )
    .option("--prefix <folder>", "confine it to this folder", clusterPath)
    .option(
      "--expires <when>",
      "a duration such as 90d, or a date such as 2030-01-31 (default: when the secret is replaced)",
      values.expiry,
    )
    .addOption(secretFileFlag())
    .addOption(profileFlag())
    .option("--json", "print it as JSON, with its rights")
    .action(issue);
  withExample(command, "cairn admin token --role read-write --prefix /photos --expires 90d");
}

async function issue(flags: TokenFlags, command: Command): Promise<void> {
  const { role, expires } = flags;
  const keyring = await keyringFor(command);
  if (!keyring)
    throw new CairnError(
      "invalid",
      "A token is signed with the cluster's secret; give --secret-file or set CAIRN_SECRET.",
    );
  // Whole folders only, so that /photos does not reach into /photos-private.
  const folder = flags.prefix?.replace(/\/?$/, "/");
  const prefix = folder === "/" ? undefined : folder;
  if (role === "admin" && prefix !== undefined)
    throw new CairnError("invalid", "An admin acts on the whole cluster; use --role read-write with --prefix.");
  const token = keyring.issue({ role, prefix, expiresMs: expires?.getTime() });
  return print(flags.json ? toJson({ token, role, prefix, expires }) : token);
}
