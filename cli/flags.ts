import { type Command, Option } from "commander";
import type { ConnectOptions } from "../client/types.js";
import { duration } from "./values.js";

/** A flag that can also come from the environment: --gc-age is CAIRN_GC_AGE. */
export function setting<T>(flags: string, description: string, parse?: (text: string) => T, fallback?: string): Option {
  const option = new Option(flags, description);
  option.env(`CAIRN_${option.name().toUpperCase().replaceAll("-", "_")}`);
  if (parse) option.argParser(parse);
  if (fallback !== undefined) option.default(parse ? parse(fallback) : fallback, fallback);
  return option;
}

export interface ClientFlags {
  zookeeper?: string;
  nameserver?: string;
  timeout?: number;
  json?: boolean;
}

export function withClientFlags(command: Command): Command {
  return command
    .addOption(setting("--zookeeper <hosts>", "find the cluster through ZooKeeper: HOST:PORT[,...][/CHROOT]"))
    .addOption(setting("--nameserver <hosts>", "find the cluster through its nameservers (default: 127.0.0.1:7400)"))
    .addOption(setting("--timeout <duration>", "give up after this long without progress (default: 60s)", duration))
    .option("--json", "print one JSON object per line");
}

/** A flag on the command line wins over the other one in the environment. */
export function connectOptionsOf(command: Command): ConnectOptions {
  const { zookeeper, nameserver, timeout } = command.opts<ClientFlags>();
  const typed = (name: string): boolean => command.getOptionValueSource(name) === "cli";
  return {
    zookeeper: typed("zookeeper") ? zookeeper : typed("nameserver") ? undefined : zookeeper || undefined,
    nameserver: typed("nameserver")
      ? nameserver
      : typed("zookeeper") || zookeeper
        ? undefined
        : nameserver || undefined,
    timeoutMs: timeout,
  };
}

export function withExample(command: Command, ...examples: string[]): Command {
  return command.addHelpText(
    "after",
    `\nExample${examples.length > 1 ? "s" : ""}:\n${examples.map((line) => `  ${line}`).join("\n")}`,
  );
}
