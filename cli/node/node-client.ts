import { resolve } from "node:path";
import type { ConnectOptions } from "../../client/types/types.js";
import { keyringOf, readSetting } from "../arguments/secrets.js";
import type { NodeConfig } from "./config.js";

/** The value that the first of a node's servers has for a flag. */
export function settingOf({ servers }: NodeConfig, key: string): string | undefined {
  return servers.find(({ settings }) => settings.has(key))?.settings.get(key);
}

export function fileOf(config: NodeConfig, key: string): string | undefined {
  const name = settingOf(config, key);
  return name && resolve(config.folder, name);
}

/** How an admin connects from a node's folder. */
export function connectOptionsFor(config: NodeConfig): ConnectOptions {
  const [secretFile, ca] = [fileOf(config, "secret-file"), fileOf(config, "tls-ca")];
  return {
    zookeeper: settingOf(config, "zookeeper"),
    token: secretFile && keyringOf({ secretFile })?.issue({ role: "admin" }),
    tls: ca === undefined ? settingOf(config, "tls-cert") !== undefined : { ca: readSetting("tls-ca", ca) },
  };
}
