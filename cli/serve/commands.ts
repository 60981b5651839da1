import { type Command, Option } from "commander";
import { MAX_REPLICAS } from "../../core/limits.js";
import { MAX_EMBEDDED_STORES, SERVER_DEFAULTS as DEFAULTS } from "../../core/server-defaults.js";
import { DEFAULT_PORTS } from "../../core/values/addresses.js";
import { durationText } from "../../core/values/duration.js";
import type { DevFlags, FileStoreFlags, GatewayFlags, NameServerFlags } from "../../servers/host/flags.js";
import { connectionFlags, setting, toggle, withExample } from "../arguments/flags.js";
import * as values from "../arguments/values.js";
import {
  auditLogFlag,
  certificateFlags,
  clusterServerFlags,
  commonFlags,
  gatewayFlags,
  leaderFlags,
  listenFlag,
  logLevelFlag,
  stopTimeoutFlag,
  storeFlags,
} from "./flags.js";
import type { DevGatewayFlags } from "./gateway-keys.js";
import type { LogFlags } from "./run.js";

export function addServerCommands(program: Command): void {
  const add = (name: string, description: string, example: string, options: Option[]): Command =>
    options.reduce(
      (command, option) => command.addOption(option),
      withExample(program.command(name).description(description), example),
    );
  const replicas = (inNewCluster: string): Option =>
    setting(
      "--replicas <n>",
      `copies of each file; it changes an existing cluster (default: as it is, and in a new one ${inNewCluster})`,
      values.integerBetween(1, MAX_REPLICAS),
    );

  add("dev", "run a whole cluster in one process, with no ZooKeeper", "cairn dev --dir /tmp/cairn", [
    setting("--dir <dir>", "where the cluster keeps its data", undefined, "cairn-data"),
    setting(
      "--stores <n>",
      "how many stores to run",
      values.integerBetween(1, MAX_EMBEDDED_STORES),
      String(DEFAULTS.stores),
    ),
    setting(
      "--listen <address>",
      "HOST[:PORT] of the nameserver; port 0 picks a free one",
      values.address,
      "127.0.0.1:7400",
    ),
    setting(
      "--http <address>",
      "HOST[:PORT] of the status page and metrics (default: port 7480 of the same host, or else a free one)",
      values.addressWithPort(DEFAULT_PORTS.nameserverHttp),
    ),
    setting(
      "--gateway <address>",
      "HOST[:PORT] of the S3 gateway (default: port 7490 of the same host, or else a free one)",
      values.addressWithPort(DEFAULT_PORTS.gateway),
    ),
    replicas(`${DEFAULTS.replicas}, or the number of stores if that is less`),
    new Option("--recover", "first rebuild a lost or outdated oracle from the stores"),
    ...leaderFlags(),
    ...storeFlags(),
    ...gatewayFlags(),
    ...commonFlags("warn"),
  ]).action(async (flags: DevFlags & DevGatewayFlags & LogFlags) => (await import("./run.js")).runDev(flags));

  add(
    "nameserver",
    "run a nameserver, which leads or stands by",
    "cairn nameserver --zookeeper 127.0.0.1:2181/cairn --listen 127.0.0.1:7400",
    [
      ...clusterServerFlags(DEFAULT_PORTS.nameserver, DEFAULT_PORTS.nameserverHttp),
      replicas("--default-replicas"),
      setting(
        "--default-replicas <n>",
        "copies of each file in a new cluster; it changes no existing one",
        values.integerBetween(1, MAX_REPLICAS),
        String(DEFAULTS.replicas),
      ),
      ...leaderFlags(),
      ...commonFlags("info"),
    ],
  ).action(async (flags: NameServerFlags & LogFlags) => (await import("./run.js")).runNameServer(flags));

  add(
    "filestore",
    "run a store",
    "cairn filestore --zookeeper 127.0.0.1:2181/cairn --listen 127.0.0.1:7401 --dir /srv/cairn",
    [
      ...clusterServerFlags(DEFAULT_PORTS.store, DEFAULT_PORTS.storeHttp),
      setting("--dir <dir>", "where the store keeps its files").makeOptionMandatory(),
      setting("--zone <name>", "what fails with it, such as its rack (default: this machine's name)", values.zone),
      stopTimeoutFlag(DEFAULTS.stopTimeout),
      ...storeFlags(),
      ...commonFlags("info"),
    ],
  ).action(async (flags: FileStoreFlags & LogFlags) => (await import("./run.js")).runFileStore(flags));

  add(
    "gateway",
    "serve a cluster to S3 clients",
    "cairn gateway --listen 127.0.0.1:7490 --keys-file /etc/cairn/s3-keys",
    [
      listenFlag(DEFAULT_PORTS.gateway),
      ...gatewayFlags(),
      ...connectionFlags(durationText(DEFAULTS.gatewayTimeout)),
      ...certificateFlags(),
      setting(
        "--http <address>",
        `HOST[:PORT] for metrics and health checks; the port is ${DEFAULT_PORTS.gatewayHttp} unless given, and 0 picks a free one`,
        values.addressWithPort(DEFAULT_PORTS.gatewayHttp),
      ),
      toggle("--insecure", "serve --http beyond loopback without the cluster's secret"),
      stopTimeoutFlag(DEFAULTS.gatewayStopTimeout),
      auditLogFlag(),
      logLevelFlag("info"),
    ],
  ).action(async (flags: GatewayFlags & LogFlags, command: Command) =>
    (await import("./run.js")).runGateway(flags, command),
  );
}
