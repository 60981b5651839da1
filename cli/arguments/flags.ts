import { type Command, Option } from "commander";
import type { ConnectOptions } from "../../client/types/types.js";
import type { Role } from "../../core/access.js";
import type { Keyring } from "../../core/keyring.js";
import { duration, isSwitchedOn } from "./values.js";

/** A flag that can also come from the environment: --gc-age is CAIRN_GC_AGE. */
export function setting<T>(flags: string, description: string, parse?: (text: string) => T, fallback?: string): Option {
  const option = new Option(flags, description);
  option.env(variableOf(option));
  if (parse) option.argParser(parse);
  if (fallback !== undefined) option.default(parse ? parse(fallback) : fallback, fallback);
  return option;
}

/** A setting without a value. Its variable is read here, since commander would take "false" for on. */
export function toggle(flag: string, description: string): Option {
  const option = new Option(flag, description);
  const variable = variableOf(option);
  option.description += ` (env: ${variable}=1)`;
  return isSwitchedOn(variable) ? option.default(true) : option;
}

function variableOf(option: Option): string {
  return `CAIRN_${option.name().toUpperCase().replaceAll("-", "_")}`;
}

export function secretFileFlag(): Option {
  return setting("--secret-file <file>", "the file that holds the cluster's secret; or put the secret in CAIRN_SECRET");
}

export function profileFlag(): Option {
  return setting("--profile <name|file>", 'a connection saved by "cairn profile add", or "none"');
}

export interface ClientFlags {
  profile?: string;
  tokenFile?: string;
  secretFile?: string;
  tls?: boolean;
  tlsCa?: string;
  zookeeper?: string;
  nameserver?: string;
  timeout?: number;
  json?: boolean;
}

export function connectionFlags(defaultTimeout: string): Option[] {
  return [
    profileFlag(),
    setting("--zookeeper <hosts>", "find the cluster through ZooKeeper: HOST[:PORT][,...][/CHROOT]"),
    setting("--nameserver <hosts>", "find the cluster through its nameservers (default: 127.0.0.1:7400)"),
    setting("--timeout <duration>", `give up after this long without progress (default: ${defaultTimeout})`, duration),
    setting("--token-file <file>", "the file that holds your token; or put the token in CAIRN_TOKEN"),
    secretFileFlag(),
    setting("--tls-ca <file>", "use TLS, and believe the certificates that this authority signed"),
    toggle("--tls", "use TLS, and believe the authorities that Node does"),
  ];
}

export function withClientFlags(command: Command): Command {
  for (const option of connectionFlags("60s")) command.addOption(option);
  return command.option("--json", "print one JSON object per line");
}

/**
 * The connection that the flags, the environment and the profile describe, or else that of the profile which an operand
 * names. Help loads none of that code.
 */
export async function connectOptionsOf(
  command: Command,
  role: Role = "admin",
  operandProfile?: string,
): Promise<ConnectOptions> {
  const { resolveConnectOptions, resolveProfileAlone } = await import("./connect-options.js");
  return operandProfile === undefined
    ? resolveConnectOptions(command, role)
    : resolveProfileAlone(command, role, operandProfile);
}

/** The secret from the flags or the environment, or else from the profile. */
export async function keyringFor(command: Command): Promise<Keyring | undefined> {
  return (await import("./connect-options.js")).resolveKeyring(command);
}

export function withExample(command: Command, ...examples: string[]): Command {
  return command.addHelpText(
    "after",
    `\nExample${examples.length > 1 ? "s" : ""}:\n${examples.map((line) => `  ${line}`).join("\n")}`,
  );
}
