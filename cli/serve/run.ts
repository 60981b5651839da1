import { hostname } from "node:os";
import { resolve } from "node:path";
import type { Command } from "commander";
import { abortable, ignore } from "../../core/async.js";
import { CairnError, messageOf } from "../../core/errors.js";
import type { Keyring } from "../../core/keyring.js";
import { type Runtime, systemRuntime } from "../../core/runtime.js";
import { zoneOfMachine } from "../../core/zone.js";
import type { ZooKeeperOracle } from "../../oracle/zookeeper/zookeeper.js";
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
import { isLoopback, ownCredentials, type Security } from "../../servers/host/security.js";
import { Teardown } from "../../servers/host/teardown.js";
import { listenAsNameServer, serveNameServer } from "../../servers/nameserver.js";
import { flagAgainstProfile } from "../arguments/profile-choice.js";
import { Interrupted, untilInterrupted } from "../terminal/interrupt.js";
import { print } from "../terminal/output.js";
import { openAuditLog } from "./audit-log.js";
import type { DevGateway, DevGatewayFlags, KeyFlags } from "./gateway-keys.js";
import { openLog } from "./logger.js";
import { monitorFor } from "./monitor-port.js";
import { Reloader } from "./reloader.js";
import { type SecurityFlags, securityOf } from "./security-files.js";

export interface LogFlags extends SecurityFlags {
  logLevel: string;
  http?: string;
  auditLog?: string;
}

interface Process {
  readonly runtimeFor: (name: string) => Runtime;
  readonly teardown: Teardown;
  readonly signal: AbortSignal;
  /** To lay over the flags. */
  readonly shared: { readonly security: Security; readonly httpUrl: string | undefined };
}

interface Plan {
  readonly role: string;
  readonly reloader: Reloader;
  readonly security: Security;
  readonly start: (process: Process) => Promise<Server>;
  readonly onReady?: (address: string, url?: string) => void;
}

export function runNameServer(given: NameServerFlags & LogFlags): Promise<void> {
  const reloader = new Reloader();
  const security = securityOf(given, reloader);
  async function start({ runtimeFor, teardown, signal, shared }: Process): Promise<Server> {
    const [flags, runtime] = [{ ...given, ...shared }, runtimeFor("nameserver")];
    const oracle = await zooKeeperOf(flags, security.keyring?.current);
    const changePasswords = (keyring: Keyring): void =>
      void oracle.changePasswords(keyring.passwordsFor("zookeeper")).catch((error: unknown) => {
        runtime.log.warn({ cause: messageOf(error) }, "ZooKeeper's ACL does not have the reloaded secrets yet");
      });
    security.keyring?.onRenewed(changePasswords);
    return serveNameServer({ runtime, oracle, teardown, signal }, await listenAsNameServer(flags, teardown), flags);
  }
  return run(given, { role: "nameserver", reloader, security, start });
}

export function runFileStore(given: FileStoreFlags & LogFlags): Promise<void> {
  const reloader = new Reloader();
  const security = securityOf(given, reloader);
  checkDirectory(given.dir);
  async function start({ runtimeFor, teardown, signal, shared }: Process): Promise<Server> {
    const flags = { ...given, ...shared, zone: given.zone || zoneOfMachine(hostname()) };
    return serveFileStore(
      { runtime: runtimeFor("filestore"), oracle: await zooKeeperOf(flags), teardown, signal },
      flags,
    );
  }
  return run(given, { role: "filestore", reloader, security, start });
}

export async function runGateway(given: GatewayFlags & KeyFlags & LogFlags, command: Command): Promise<void> {
  const { trackKeys } = await import("./gateway-keys.js");
  const { gatewayConnection } = await import("./gateway-connection.js");
  const { connectGateway, serveGateway } = await import("../../servers/gateway.js");
  const reloader = new Reloader();
  const { options, security } = gatewayConnection(command, reloader);
  const keys = trackKeys(given, reloader, { mayStartEmpty: security.keyring !== undefined });
  if (keys.current.size === 0 && !security.keyring)
    throw new CairnError(
      "invalid",
      "The gateway needs keys; give --access-key and --secret-key, or --keys-file, or the cluster's secret for its named keys.",
    );
  async function start({ runtimeFor, teardown, signal, shared }: Process): Promise<Server> {
    const context = await connectGateway({ ...options, signal }, teardown);
    const gateway = await serveGateway(runtimeFor("gateway"), context, teardown, { ...given, ...shared }, keys);
    return { address: gateway.address, failed: new Promise(ignore), stores: [], gateway };
  }
  return run(given, { role: "gateway", reloader, security, start });
}

export async function runDev(given: DevFlags & DevGatewayFlags & KeyFlags & LogFlags): Promise<void> {
  const { trackKeys, serveDevGateway } = await import("./gateway-keys.js");
  const { connectGateway } = await import("../../servers/gateway.js");
  const reloader = new Reloader();
  const security = securityOf(given, reloader);
  checkDirectory(given.dir);
  const keys = trackKeys(given, reloader);
  const credentials = ownCredentials(security, "read-write");
  let s3!: DevGateway;
  async function start({ runtimeFor, teardown, signal, shared }: Process): Promise<Server> {
    const flags = { ...given, ...shared };
    const cluster = await serveDevCluster(flags, runtimeFor, teardown, signal);
    const context = await connectGateway({ nameserver: cluster.nameserver?.address, credentials, signal }, teardown);
    s3 = await serveDevGateway(runtimeFor("gateway"), context, teardown, flags, keys, reloader);
    return { ...cluster, gateway: s3.gateway };
  }
  const onReady: Plan["onReady"] = (address, url) => process.stderr.write(nextSteps(address, url, given.dir, s3));
  return run(given, { role: "dev", reloader, security, start, onReady });
}

/** Serves until a signal or a failure. */
async function run(
  flags: LogFlags & { listen: string },
  { role, reloader, start, onReady, ...plan }: Plan,
): Promise<void> {
  // Or any user of the machine could read the stored files without a token.
  process.umask(0o077);
  const logging = openLog(flags.logLevel);
  const signal = untilInterrupted(() => void logging.then((logFor) => reloader.reload(logFor(role))));
  const teardown = new Teardown();
  const logFor = await logging;
  const log = logFor(role);
  const { keyring, identity } = plan.security;
  if (flags.auditLog !== undefined && !keyring && role !== "gateway")
    throw new CairnError(
      "invalid",
      "An audit log names tokens, so it needs a cluster with a secret; give --secret-file.",
    );
  const audit = flags.auditLog === undefined ? undefined : openAuditLog(flags.auditLog, role, reloader, log);
  const security = { ...plan.security, audit };
  if ((keyring || role === "gateway") && !identity && !isLoopback(flags.listen))
    log.warn({}, "without --tls-cert, tokens and files cross the network in the clear");
  const warnOfCaution = ({ caution }: Keyring): void => void (caution !== undefined && log.warn({}, caution));
  if (keyring) warnOfCaution(keyring.current);
  keyring?.onRenewed(warnOfCaution);
  try {
    const monitor = await monitorFor(role, { ...flags, security }, log, signal);
    teardown.add(() => monitor?.close());
    const runtimeFor = (name: string): Runtime => systemRuntime(logFor(name));
    const shared = { security, httpUrl: monitor?.url };
    const { address, failed, ...components } = await start({ runtimeFor, teardown, signal, shared });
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
async function zooKeeperOf({ zookeeper, sessionTimeout }: ZooKeeperFlags, keyring?: Keyring): Promise<ZooKeeperOracle> {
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
