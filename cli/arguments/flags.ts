import { type Command, Option } from "commander";
import type { ConnectOptions } from "../../client/types/types.js";
import type { Role } from "../../core/access.js";
import { givenToken, keyringOf, readSetting } from "./secrets.js";
import { duration } from "./values.js";

/** A flag that can also come from the environment: --gc-age is CAIRN_GC_AGE. */
export function setting<T>(flags: string, description: string, parse?: (text: string) => T, fallback?: string): Option {
  const option = new Option(flags, description);
  option.env(variableOf(option));
  if (parse) option.argParser(parse);
  if (fallback !== undefined) option.default(parse ? parse(fallback) : fallback, fallback);
  return option;
}

/** A setting without a value. In the environment, only 1, true and yes turn it on: commander would take "false" too. */
export function toggle(flag: string, description: string): Option {
  const option = new Option(flag, description);
  const variable = variableOf(option);
  option.description += ` (env: ${variable}=1)`;
  return /^(1|true|yes)$/i.test(process.env[variable] ?? "") ? option.default(true) : option;
}

function variableOf(option: Option): string {
  return `CAIRN_${option.name().toUpperCase().replaceAll("-", "_")}`;
}

export function secretFileFlag(): Option {
  return setting("--secret-file <file>", "the file that holds the cluster's secret; or put the secret in CAIRN_SECRET");
}

export interface ClientFlags {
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
    setting("--zookeeper <hosts>", "find the cluster through ZooKeeper: HOST:PORT[,...][/CHROOT]"),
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
 * Of --zookeeper and --nameserver, one on the command line wins over the other in the environment. A caller with the
 * secret and no token issues itself one for `role`.
 */
export function connectOptionsOf(command: Command, role: Role = "admin"): ConnectOptions {
  const flags = command.opts<ClientFlags>();
  const { zookeeper, nameserver, timeout, tls, tlsCa } = flags;
  const typed = (name: string): boolean => command.getOptionValueSource(name) === "cli";
  return {
    zookeeper: typed("zookeeper") ? zookeeper : typed("nameserver") ? undefined : zookeeper || undefined,
    nameserver: typed("nameserver")
      ? nameserver
      : typed("zookeeper") || zookeeper
        ? undefined
        : nameserver || undefined,
    timeoutMs: timeout,
    token: (typed("secretFile") ? undefined : givenToken(flags)) ?? keyringOf(flags)?.issue({ role }),
    tls: tlsCa === undefined ? tls : { ca: readSetting("--tls-ca", tlsCa) },
  };
}

export function withExample(command: Command, ...examples: string[]): Command {
  return command.addHelpText(
    "after",
    `\nExample${examples.length > 1 ? "s" : ""}:\n${examples.map((line) => `  ${line}`).join("\n")}`,
  );
}
