import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { ignore } from "../../core/async.js";
import { CairnError, messageOf, quote } from "../../core/errors.js";
import { parseDuration } from "../../core/values/duration.js";
import { lockDirectory } from "../../disk/lock.js";
import { readSetting } from "../arguments/secrets.js";
import { UNDER_NODE, untilInterrupted } from "../terminal/interrupt.js";
import { print, showPath } from "../terminal/output.js";
import { Child, type ChildSpec, log } from "./child.js";
import { type NodeConfig, readConfig, type ServerConfig, STATE_FOLDER } from "./config.js";
import { noteStore, refuseMissingStore } from "./disks.js";
import { type Kind, KINDS } from "./kinds.js";
import { zooKeeperSpec } from "./zookeeper.js";

const FILE_SETTINGS = ["config", "secret-file", "tls-ca", "tls-cert", "tls-key", "keys-file", "token-file"];
/** On top of a server's own --stop-timeout, if it is given one. */
const STOP_MS = 60_000;

/** Runs a machine's servers as children in this process's group, until a signal. */
export async function runNode(given: string, { only = [...KINDS] }: { only?: Kind[] }): Promise<void> {
  const config = readConfig(given);
  const state = join(config.folder, STATE_FOLDER);
  const servers = KINDS.flatMap((kind) =>
    config.servers.filter((server) => server.kind === kind && only.includes(kind)),
  );
  if (servers.length === 0) throw new CairnError("invalid", `${quote(given)} has no ${only.join(" or ")} to run.`);
  for (const { settings } of servers)
    for (const [key, file] of settings) if (FILE_SETTINGS.includes(key)) readSetting(key, resolve(config.folder, file));
  const specs = servers.map((server) => ({ kind: server.kind, spec: specOf(config, state, server) }));
  const unlock = lockState(state);

  // A reader that has gone away is no reason to stop serving.
  process.stderr.on("error", ignore);
  const signal = untilInterrupted(() => cairnServers.forEach((child) => child.reload()));
  const children = specs.map(({ kind, spec }) => ({ kind, child: new Child(spec) }));
  const cairnServers = children.flatMap(({ kind, child }) => (kind === "zookeeper" ? [] : child));
  const isWhole = servers.length === config.servers.length;
  const starting = async (): Promise<void> => {
    await Promise.all(cairnServers.map((child) => child.ready));
    if (isWhole) await (await import("./first-keep.js")).setFirstKeep(config, state, signal);
    await print(`ready node ${showPath(basename(config.folder))}`);
  };
  starting().catch((error: unknown) => signal.aborted || log("node", messageOf(error)));

  if (!signal.aborted) await once(signal, "abort");
  for (const { child } of children) child.stopRestarting();
  for (const kind of KINDS.toReversed())
    await Promise.all(children.flatMap((each) => (each.kind === kind ? each.child.stop() : [])));
  unlock();
}

function lockState(state: string): () => void {
  try {
    mkdirSync(state, { recursive: true, mode: 0o700 });
    return lockDirectory(state);
  } catch (cause) {
    if (cause instanceof CairnError) throw cause;
    const remedy = "give the folder to the user who runs the node";
    throw new CairnError("invalid", `Cannot write in ${quote(state)} (${messageOf(cause)}); ${remedy}.`, { cause });
  }
}

function specOf({ folder }: NodeConfig, state: string, { kind, settings, args }: ServerConfig): ChildSpec {
  // The shell's own settings, such as an admin's CAIRN_PROFILE, are not the servers'.
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("CAIRN_"));
  const common = {
    label: kind,
    command: [process.execPath, resolve(process.argv[1] ?? ""), kind, ...args],
    cwd: folder,
    env: { ...Object.fromEntries(inherited), [UNDER_NODE]: "1" },
    stopMs: STOP_MS + parseDuration(settings.get("stop-timeout") ?? "0s"),
  };
  if (kind === "zookeeper") return { ...common, ...zooKeeperSpec(folder, state, settings.get("config") ?? "") };
  if (kind !== "filestore") return common;
  const disk = resolve(folder, settings.get("dir") ?? "");
  return {
    ...common,
    label: `${kind} ${disk}`,
    prepare: () => refuseMissingStore(state, disk),
    onReady: () => noteStore(state, disk),
  };
}
