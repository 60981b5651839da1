import { hostname } from "node:os";
import { resolve } from "node:path";
import type { ConnectOptions } from "../../client/types/types.js";
import { abortable, ignore } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import type { Keyring } from "../../core/keyring.js";
import { type Runtime, systemRuntime } from "../../core/runtime.js";
import { zoneOfMachine } from "../../core/zone.js";
import type { Oracle } from "../../oracle/oracle.js";
import { serveDevCluster } from "../../servers/dev.js";
import { serveFileStore } from "../../servers/filestore.js";
import type { Server } from "../../servers/host/endpoint.js";
import type {
  DevFlags,
  FileStoreFlags,
  GatewayFlags,
  NameServerFlags,
  ZooKeeperFlags,
} from "../../servers/host/flags.js";
import { isLoopback } from "../../servers/host/security.js";
import { Teardown } from "../../servers/host/teardown.js";
import { listenAsNameServer, serveNameServer } from "../../servers/nameserver.js";
import { flagAgainstProfile } from "../arguments/profile-choice.js";
import { readSetting } from "../arguments/secrets.js";
import { Interrupted, untilInterrupted } from "../terminal/interrupt.js";
import { print } from "../terminal/output.js";
import type { DevGateway, DevGatewayFlags, KeyFlags } from "./gateway-keys.js";
import { openLog } from "./logger.js";
import { type HttpFlags, monitorFor } from "./monitor-port.js";
import { type SecurityFlags, securityOf } from "./tls-files.js";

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
  const flags = { ...given, zone: given.zone || zoneOfMachine(hostname()), security: securityOf(given) };
  checkDirectory(flags.dir);
  return run("filestore", flags, async (runtimeFor, teardown, signal) =>
    serveFileStore({ runtime: runtimeFor("filestore"), oracle: await zooKeeperOf(flags), teardown, signal }, flags),
  );
}

export async function runGateway(given: GatewayFlags & KeyFlags & LogFlags, options: ConnectOptions): Promise<void> {
  const { givenKeys } = await import("./gateway-keys.js");
  const { connectGateway, serveGateway } = await import("../../servers/gateway.js");
  // --tls-ca is about the cluster here, and the certificate about the gateway's own ports.
  const flags = { ...given, security: securityOf({ ...given, tlsCa: undefined }) };
  const keys = givenKeys(given);
  if (keys.size === 0)
    throw new CairnError("invalid", "The gateway needs keys; give --access-key and --secret-key, or --keys-file.");
  return run("gateway", flags, async (runtimeFor, teardown, signal) => {
    const context = await connectGateway({ ...options, signal }, teardown);
    const gateway = await serveGateway(runtimeFor("gateway"), context, teardown, flags, keys);
    return { address: gateway.address, failed: new Promise(ignore), stores: [], gateway };
  });
}

export async function runDev(given: DevFlags & DevGatewayFlags & KeyFlags & LogFlags): Promise<void> {
  const { givenKeys, serveDevGateway } = await import("./gateway-keys.js");
  const { connectGateway } = await import("../../servers/gateway.js");
  const flags = { ...given, security: securityOf(given) };
  checkDirectory(flags.dir);
  const keys = givenKeys(given);
  const token = flags.security.keyring?.issue({ role: "read-write" });
  const tls = flags.tlsCa === undefined ? flags.tlsCert !== undefined : { ca: readSetting("--tls-ca", flags.tlsCa) };
  let s3!: DevGateway;
  const start: Start = async (runtimeFor, teardown, signal) => {
    const cluster = await serveDevCluster(flags, runtimeFor, teardown, signal);
    const context = await connectGateway({ nameserver: cluster.nameserver?.address, token, tls, signal }, teardown);
    s3 = await serveDevGateway(runtimeFor("gateway"), context, teardown, flags, keys);
    return { ...cluster, gateway: s3.gateway };
  };
  return run("dev", flags, start, (address, url) => process.stderr.write(nextSteps(address, url, flags.dir, s3)));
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
  if ((flags.security.keyring || role === "gateway") && !flags.security.identity && !isLoopback(flags.listen))
    logFor(role).warn({}, "without --tls-cert, tokens and files cross the network in the clear");
  const caution = flags.security.keyring?.caution;
  if (caution !== undefined) logFor(role).warn({}, caution);
  try {
    const monitor = await monitorFor(role, flags, logFor(role), signal);
    teardown.add(() => monitor?.close());
    const { address, failed, ...components } = await start((name) => systemRuntime(logFor(name)), teardown, signal);
    monitor?.watch(components);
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
  const { ZooKeeperOracle } = await import("../../oracle/zookeeper/zookeeper.js");
  return new ZooKeeperOracle({
    connectString: zookeeper,
    sessionTimeoutMs: sessionTimeout,
    createChroot: true,
    passwords: keyring?.passwordsFor("zookeeper"),
    formerPasswords: keyring?.formerPasswordsFor("zookeeper"),
  });
}

function nextSteps(
  address: string,
  url: string | undefined,
  directory: string,
  { gateway, shown }: DevGateway,
): string {
  // Under npm the command is most likely not on the PATH.
  const cairn = process.env.npm_lifecycle_event ? "npx cairn" : "cairn";
  const flag = (address === "127.0.0.1:7400" ? "" : ` --nameserver ${address}`) + flagAgainstProfile();
  const keys = shown ? `the access key ${shown.id} and the secret key ${shown.secret}` : "the keys that you gave";
  return `
Cairn is running, with its data in ${resolve(directory)}. Ctrl-C stops it.
Its status page is at ${url}/, and its metrics at ${url}/metrics.
Its S3 gateway is at ${gateway.url}, with ${keys}.
In another terminal, try:

  echo hello | ${cairn} create - /hello.txt${flag}
  ${cairn} list -l${flag}
  ${cairn} read /hello.txt${flag}
  ${cairn} admin status${flag}

`;
}
