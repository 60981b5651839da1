import { resolve } from "node:path";
import { abortable } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import type { Keyring } from "../../core/keyring.js";
import { type Runtime, systemRuntime } from "../../core/runtime.js";
import type { Oracle } from "../../oracle/oracle.js";
import { serveDevCluster } from "../../servers/dev.js";
import type { DevFlags, FileStoreFlags, NameServerFlags, ZooKeeperFlags } from "../../servers/flags.js";
import { isLoopback } from "../../servers/security.js";
import { listenAsNameServer, type Server, serveFileStore, serveNameServer } from "../../servers/start.js";
import { Teardown } from "../../servers/teardown.js";
import { Interrupted, untilInterrupted } from "../interrupt.js";
import { print } from "../output.js";
import { type HttpFlags, monitorFor } from "./http.js";
import { openLog } from "./logger.js";
import { type SecurityFlags, securityOf } from "./security.js";

export interface LogFlags extends SecurityFlags {
  logLevel: string;
  http?: string;
}

type Start = (runtimeFor: (name: string) => Runtime, teardown: Teardown, signal: AbortSignal) => Promise<Server>;

export function runNameServer(given: NameServerFlags & LogFlags): Promise<void> {
  const flags = { ...given, security: securityOf(given) };
  return run("nameserver", flags, async (runtimeFor, teardown, signal) => {
    const host = {
      runtime: runtimeFor("nameserver"),
      oracle: await zooKeeperOf(flags, flags.security.keyring),
      teardown,
      signal,
    };
    return serveNameServer(host, await listenAsNameServer(flags, teardown), flags);
  });
}

export function runFileStore(given: FileStoreFlags & LogFlags): Promise<void> {
  const flags = { ...given, security: securityOf(given) };
  checkDirectory(flags.dir);
  return run("filestore", flags, async (runtimeFor, teardown, signal) =>
    serveFileStore({ runtime: runtimeFor("filestore"), oracle: await zooKeeperOf(flags), teardown, signal }, flags),
  );
}

export function runDev(given: DevFlags & LogFlags): Promise<void> {
  const flags = { ...given, security: securityOf(given) };
  checkDirectory(flags.dir);
  return run(
    "dev",
    flags,
    (...start) => serveDevCluster(flags, ...start),
    (address, url) => process.stderr.write(nextSteps(address, url, flags.dir)),
  );
}

/** Serves until a signal or a failure. */
async function run(
  role: string,
  flags: LogFlags & HttpFlags,
  start: Start,
  onReady?: (address: string, url?: string) => void,
): Promise<void> {
  const signal = untilInterrupted();
  const teardown = new Teardown();
  const logFor = await openLog(flags.logLevel);
  if (flags.security.keyring && !flags.security.identity && !isLoopback(flags.listen))
    logFor(role).warn({}, "without --tls-cert, tokens and files cross the network in the clear");
  try {
    const monitor = await monitorFor(role, flags, logFor(role), signal);
    teardown.add(() => monitor?.close());
    const { address, failed, ...parts } = await start((name) => systemRuntime(logFor(name)), teardown, signal);
    monitor?.watch(parts);
    await print(`ready ${role} ${address}`);
    onReady?.(address, monitor?.url);
    throw await abortable(failed, signal);
  } catch (error) {
    if (!(error instanceof Interrupted)) throw error;
  } finally {
    await teardown.run();
  }
}

function checkDirectory(directory: string): void {
  if (directory === "") throw new CairnError("invalid", "--dir is empty; name a directory.");
}

/** Stores only read the znodes, so they need no keyring. */
async function zooKeeperOf({ zookeeper, sessionTimeout }: ZooKeeperFlags, keyring?: Keyring): Promise<Oracle> {
  const { ZooKeeperOracle } = await import("../../oracle/zookeeper.js");
  const passwords = keyring?.passwordsFor("zookeeper");
  return new ZooKeeperOracle({
    connectString: zookeeper,
    sessionTimeoutMs: sessionTimeout,
    createChroot: true,
    passwords,
  });
}

function nextSteps(address: string, url: string | undefined, directory: string): string {
  // Under npm the command is most likely not on the PATH.
  const cairn = process.env.npm_lifecycle_event ? "npx cairn" : "cairn";
  const flag = address === "127.0.0.1:7400" ? "" : ` --nameserver ${address}`;
  return `
Cairn is running, with its data in ${resolve(directory)}. Ctrl-C stops it.
Its status page is at ${url}/, and its metrics at ${url}/metrics.
In another terminal, try:

  echo hello | ${cairn} create - /hello.txt${flag}
  ${cairn} list -l${flag}
  ${cairn} read /hello.txt${flag}
  ${cairn} admin status${flag}

`;
}
