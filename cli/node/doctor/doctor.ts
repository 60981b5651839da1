import { X509Certificate } from "node:crypto";
import { join, resolve } from "node:path";
import type { Command } from "commander";
import { type ClusterStatus, probedStatus } from "../../../client/admin/admin.js";
import { DEFAULT_NAMESERVER, openContext } from "../../../client/connect.js";
import { credentialsOf } from "../../../client/connection/credentials.js";
import type { ConnectOptions } from "../../../client/types/types.js";
import { mapConcurrently } from "../../../core/async.js";
import { hasCode, messageOf } from "../../../core/errors.js";
import { completeAddresses, DEFAULT_PORTS } from "../../../core/values/addresses.js";
import { parseConnectString } from "../../../oracle/zookeeper/connect-string.js";
import { type ClientFlags, connectOptionsOf } from "../../arguments/flags.js";
import { readSetting } from "../../arguments/secrets.js";
import { Reloader } from "../../serve/reloader.js";
import { securityOf } from "../../serve/security-files.js";
import { count, print, table, toJson } from "../../terminal/output.js";
import { type NodeConfig, readConfig, STATE_FOLDER } from "../config.js";
import { refuseMissingStore } from "../disks.js";
import { connectOptionsFor, fileOf } from "../node-client.js";
import { requireZooKeeper } from "../zookeeper.js";
import { type Finding, findingsOf, judgeExpiry, judgeServers, judgeStores, type Sighting } from "./findings.js";
import { lookAt } from "./sighting.js";

const TIMEOUT_MS = 5000;
const SERVERS_AT_ONCE = 32;
const LABELS = { ok: "ok", warning: "WARNING", problem: "PROBLEM" };

type Server = Pick<Sighting, "address" | "role">;

/** Exits with 1 if it finds a problem. A warning leaves that 0. */
export async function doctor(folder: string | undefined, flags: ClientFlags, command: Command): Promise<void> {
  const config = folder === undefined ? undefined : readConfig(folder);
  const given = config ? connectOptionsFor(config) : await connectOptionsOf(command);
  const options = { ...given, timeoutMs: flags.timeout ?? TIMEOUT_MS };
  const status = await statusOf(options).catch((error: unknown) => error as Error);
  const known = status instanceof Error ? undefined : status;
  const servers = new Map(
    [...serversIn(options), ...(known ? serversOf(known) : [])].map((server) => [server.address, server]),
  );
  const credentials = credentialsOf(options);
  const sightings = await mapConcurrently([...servers.values()], SERVERS_AT_ONCE, (server) =>
    lookAt(server, credentials),
  );
  const findings = [
    ...(config ? await checkFolder(config) : []),
    ...judgeServers(sightings, Date.now()),
    judgeLeader(status),
    ...(known ? judgeStores(known.stores, known.replicas) : []),
  ];

  const [problems = 0, warnings = 0] = ["problem", "warning"].map(
    (wanted) => findings.filter(({ level }) => level === wanted).length,
  );
  if (problems > 0) process.exitCode = 1;
  if (flags.json) return print(findings.map(toJson).join("\n"));
  const rows = findings.flatMap(({ level, check, message, remedy }) => [
    [LABELS[level], check, message],
    ...(remedy ? [["", "", remedy]] : []),
  ]);
  await print(`${table(rows)}\n\n${count(problems, "problem")} and ${count(warnings, "warning")}.`);
}

async function statusOf(options: ConnectOptions): Promise<ClusterStatus> {
  const { context, close } = await openContext({ ...options, startsNoPrograms: true });
  return probedStatus(context).finally(close);
}

function serversIn({ zookeeper, nameserver = DEFAULT_NAMESERVER }: ConnectOptions): Server[] {
  return zookeeper === undefined
    ? completeAddresses(nameserver, DEFAULT_PORTS.nameserver).map((address) => ({ address, role: "nameserver" }))
    : parseConnectString(zookeeper).hosts.map(({ host, port }) => ({
        address: `${host}:${port}`,
        role: "ZooKeeper server",
      }));
}

function serversOf({ leader, standbys, stores }: ClusterStatus): Server[] {
  return [
    ...[leader, ...standbys.map(({ address }) => address)].map((address) => ({ address, role: "nameserver" }) as const),
    ...stores.flatMap(({ address, state }) =>
      address && state !== "drained" ? ({ address, role: "store" } as const) : [],
    ),
  ];
}

function judgeLeader(status: ClusterStatus | Error): Finding {
  const problem = (message: string, remedy: string): Finding => ({
    check: "leader",
    level: "problem",
    message,
    remedy,
  });
  if (hasCode(status, "denied"))
    return problem(
      messageOf(status),
      "Give an admin's token or the secret, and the cluster's authority, as admin.profile does.",
    );
  if (status instanceof Error)
    return problem(
      `No leader answers: ${messageOf(status)}`,
      'Start the nodes; most of ZooKeeper\'s servers must be running. On a machine, "cairn doctor FOLDER" checks those.',
    );
  if (status.problem)
    return problem(
      `The leader refuses to serve: ${status.problem}.`,
      'Rebuild ZooKeeper\'s data with "cairn admin recover".',
    );
  return {
    check: "leader",
    level: "ok",
    message: `${status.leader} leads, with ${count(status.standbys.length, "standby")}.`,
  };
}

/** What would keep this machine's node from starting one of its servers. */
async function checkFolder(config: NodeConfig): Promise<Finding[]> {
  const [tlsCert, tlsKey, tlsCa] = ["tls-cert", "tls-key", "tls-ca"].map((key) => fileOf(config, key));
  const checks = config.servers.map(({ kind, settings }) => () => {
    if (kind === "zookeeper") return requireZooKeeper();
    return (
      kind === "filestore" &&
      refuseMissingStore(join(config.folder, STATE_FOLDER), resolve(config.folder, settings.get("dir") ?? ""))
    );
  });
  const outcomes = await Promise.allSettled(
    [() => securityOf({ tlsCert, tlsKey, tlsCa }, new Reloader()), ...checks].map(async (check) => await check()),
  );
  const findings = outcomes.flatMap((outcome): Finding[] =>
    outcome.status === "rejected" ? [{ check: "folder", level: "problem", message: messageOf(outcome.reason) }] : [],
  );
  if (findings.length > 0) return findings;
  const expiresMs = tlsCert && Date.parse(new X509Certificate(readSetting("tls-cert", tlsCert)).validTo);
  const expiry = expiresMs && judgeExpiry(expiresMs, "this machine", Date.now());
  return findingsOf(
    "folder",
    1,
    `It has all that its ${count(config.servers.length, "server")} need.`,
    expiry ? [expiry] : [],
  );
}
