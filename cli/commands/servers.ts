import { type Command, Option } from "commander";
import { MAX_REPLICAS } from "../../core/limits.js";
import { setting, withExample } from "../flags.js";
import type { DevFlags, FileStoreFlags, NameServerFlags } from "../servers/flags.js";
import * as values from "../values.js";

const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"];

function commonFlags(logLevel: string): Option[] {
  return [
    setting(
      "--heartbeat <duration>",
      "time between a store's heartbeats; two missed ones drop it",
      values.duration,
      "15s",
    ),
    setting(
      "--link-timeout <duration>",
      "give up on a connection that is silent for this long",
      values.duration,
      "10s",
    ),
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
    setting("--session-timeout <duration>", "the ZooKeeper session timeout to ask for", values.duration, "6s"),
  ];
}

function leaderFlags(): Option[] {
  return [
    setting(
      "--startup-wait <duration>",
      "how long a new leader waits for stores to register",
      values.durationOrZero,
      "30s",
    ),
    setting("--gc-interval <duration>", "time between rounds of collection", values.duration, "60s"),
    setting(
      "--gc-age <duration>",
      "how long a round's target is set aside before it is used",
      values.durationOrZero,
      "120s",
    ),
    setting(
      "--gc-versions <n>",
      "collect only once more versions than this were used",
      values.integerBetween(0, 1e9),
      "10",
    ),
    setting(
      "--repair-delay <duration>",
      "how long a new write has to reach its whole chain",
      values.durationOrZero,
      "1s",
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
      "128",
    ),
    setting("--upload-idle <duration>", "drop an upload that sends nothing for this long", values.duration, "10m"),
    setting("--scrub-interval <duration>", "time between background checks of every copy", values.duration, "7d"),
    setting("--scrub-rate <size>", "how much such a check reads in a second; 0 turns it off", values.size, "8MiB"),
  ];
}

export function addServerCommands(program: Command): void {
  const add = (name: string, description: string, example: string, options: Option[]): Command =>
    options.reduce(
      (command, option) => command.addOption(option),
      withExample(program.command(name).description(description), example),
    );
  const replicas = (description: string, fallback?: string): Option =>
    setting("--replicas <n>", description, values.integerBetween(1, MAX_REPLICAS), fallback);

  add("dev", "run a whole cluster in one process, with no ZooKeeper", "cairn dev --dir /tmp/cairn", [
    setting("--dir <dir>", "where the cluster keeps its data", undefined, "cairn-data"),
    setting("--stores <n>", "how many stores to run", values.integerBetween(1, 64), "3"),
    setting(
      "--listen <address>",
      "HOST:PORT of the nameserver; port 0 picks a free one",
      values.address,
      "127.0.0.1:7400",
    ),
    replicas("copies of each file in a new cluster (default: 3, or the number of stores if that is less)"),
    new Option("--recover", "first rebuild a lost or outdated oracle from the stores"),
    ...leaderFlags(),
    ...storeFlags(),
    ...commonFlags("warn"),
  ]).action(async (flags: DevFlags) => (await import("../servers/run.js")).runDev(flags));

  add(
    "nameserver",
    "run a nameserver, which leads or stands by",
    "cairn nameserver --zookeeper 127.0.0.1:2181/cairn --listen 127.0.0.1:7400",
    [...memberFlags(), replicas("copies of each file in a new cluster", "3"), ...leaderFlags(), ...commonFlags("info")],
  ).action(async (flags: NameServerFlags) => (await import("../servers/run.js")).runNameServer(flags));

  add(
    "filestore",
    "run a store",
    "cairn filestore --zookeeper 127.0.0.1:2181/cairn --listen 127.0.0.1:7401 --dir /srv/cairn",
    [
      ...memberFlags(),
      setting("--dir <dir>", "where the store keeps its files").makeOptionMandatory(),
      ...storeFlags(),
      ...commonFlags("info"),
    ],
  ).action(async (flags: FileStoreFlags) => (await import("../servers/run.js")).runFileStore(flags));
}
