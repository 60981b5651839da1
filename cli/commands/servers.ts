import { type Command, Option } from "commander";
import { MAX_REPLICAS, MiB } from "../../core/limits.js";
import { MAX_EMBEDDED_STORES, SERVER_DEFAULTS as DEFAULTS } from "../../core/server-defaults.js";
import type { DevFlags, FileStoreFlags, NameServerFlags } from "../../servers/flags.js";
import { secretFileFlag, setting, toggle, withExample } from "../flags.js";
import type { LogFlags } from "../servers/run.js";
import * as values from "../values.js";

const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"];

function commonFlags(logLevel: string): Option[] {
  return [
    setting(
      "--heartbeat <duration>",
      "time between a store's heartbeats; two missed ones drop it",
      values.duration,
      values.durationText(DEFAULTS.heartbeat),
    ),
    setting(
      "--link-timeout <duration>",
      "give up on a connection that is silent for this long",
      values.duration,
      values.durationText(DEFAULTS.linkTimeout),
    ),
    secretFileFlag(),
    toggle("--insecure", "listen beyond loopback without a secret"),
    setting("--tls-cert <file>", "this server's certificate, in PEM; turns TLS on"),
    setting("--tls-key <file>", "its private key"),
    setting("--tls-ca <file>", "the authority that signed the other servers' certificates (default: Node's own list)"),
    setting("--log-level <level>", "what to log to standard error", undefined, logLevel).choices(LOG_LEVELS),
  ];
}

function memberFlags(): Option[] {
  return [
    setting("--zookeeper <hosts>", "HOST:PORT[,...][/CHROOT]").makeOptionMandatory(),
    setting(
      "--listen <address>",
      "HOST:PORT to listen on; port 0 picks a free one",
      values.address,
    ).makeOptionMandatory(),
    setting(
      "--advertise <address>",
      "HOST:PORT at which others reach this server (default: where it listens)",
      values.address,
    ),
    setting(
      "--http <address>",
      "HOST:PORT for metrics, health checks and a nameserver's status page; port 0 picks a free one",
      values.address,
    ),
    setting(
      "--session-timeout <duration>",
      "the ZooKeeper session timeout to ask for",
      values.duration,
      values.durationText(DEFAULTS.sessionTimeout),
    ),
  ];
}

function leaderFlags(): Option[] {
  return [
    setting(
      "--startup-wait <duration>",
      "how long a new leader waits for stores to register",
      values.durationOrZero,
      values.durationText(DEFAULTS.startupWait),
    ),
    setting(
      "--gc-interval <duration>",
      "time between rounds of collection",
      values.duration,
      values.durationText(DEFAULTS.gcInterval),
    ),
    setting(
      "--gc-age <duration>",
      "how long a round's target is set aside before it is used",
      values.durationOrZero,
      values.durationText(DEFAULTS.gcAge),
    ),
    setting(
      "--gc-versions <n>",
      "collect only once more versions than this were used",
      values.integerBetween(0, 1e9),
      String(DEFAULTS.gcVersions),
    ),
    setting(
      "--repair-delay <duration>",
      "how long a new write has to reach its whole chain",
      values.durationOrZero,
      values.durationText(DEFAULTS.repairDelay),
    ),
    setting(
      "--rebalance-rate <size>",
      "how much is moved between stores in a second; with 0, only for drains",
      values.size,
      `${DEFAULTS.rebalanceRate / MiB}MiB`,
    ),
  ];
}

function storeFlags(): Option[] {
  return [
    setting(
      "--capacity <size>",
      "the most that a store's files may take (default: the disk's free space)",
      values.size,
    ),
    setting(
      "--max-uploads <n>",
      "how many streamed uploads a store takes at once",
      values.integerBetween(1, 1e6),
      String(DEFAULTS.maxUploads),
    ),
    setting(
      "--upload-idle <duration>",
      "drop an upload that sends nothing for this long",
      values.duration,
      values.durationText(DEFAULTS.uploadIdle),
    ),
    setting(
      "--scrub-interval <duration>",
      "time between background checks of every copy",
      values.duration,
      values.durationText(DEFAULTS.scrubInterval),
    ),
    setting(
      "--scrub-rate <size>",
      "how much such a check reads in a second; 0 turns it off",
      values.size,
      `${DEFAULTS.scrubRate / MiB}MiB`,
    ),
  ];
}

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
      "HOST:PORT of the nameserver; port 0 picks a free one",
      values.address,
      "127.0.0.1:7400",
    ),
    setting(
      "--http <address>",
      "HOST:PORT of the status page and metrics (default: port 7480 of the same host, or else a free one)",
      values.address,
    ),
    replicas(`${DEFAULTS.replicas}, or the number of stores if that is less`),
    new Option("--recover", "first rebuild a lost or outdated oracle from the stores"),
    ...leaderFlags(),
    ...storeFlags(),
    ...commonFlags("warn"),
  ]).action(async (flags: DevFlags & LogFlags) => (await import("../servers/run.js")).runDev(flags));

  add(
    "nameserver",
    "run a nameserver, which leads or stands by",
    "cairn nameserver --zookeeper 127.0.0.1:2181/cairn --listen 127.0.0.1:7400",
    [...memberFlags(), replicas(String(DEFAULTS.replicas)), ...leaderFlags(), ...commonFlags("info")],
  ).action(async (flags: NameServerFlags & LogFlags) => (await import("../servers/run.js")).runNameServer(flags));

  add(
    "filestore",
    "run a store",
    "cairn filestore --zookeeper 127.0.0.1:2181/cairn --listen 127.0.0.1:7401 --dir /srv/cairn",
    [
      ...memberFlags(),
      setting("--dir <dir>", "where the store keeps its files").makeOptionMandatory(),
      setting("--zone <name>", "its rack, room or site; a file's copies go to distinct zones", values.zone),
      setting(
        "--stop-timeout <duration>",
        "how long the reads and writes that are under way at SIGTERM have to finish",
        values.durationOrZero,
        values.durationText(DEFAULTS.stopTimeout),
      ),
      ...storeFlags(),
      ...commonFlags("info"),
    ],
  ).action(async (flags: FileStoreFlags & LogFlags) => (await import("../servers/run.js")).runFileStore(flags));
}
