import type { Option } from "commander";
import { MiB } from "../../core/limits.js";
import { SERVER_DEFAULTS as DEFAULTS } from "../../core/server-defaults.js";
import { durationText } from "../../core/values/duration.js";
import { secretFileFlag, setting, toggle } from "../arguments/flags.js";
import * as values from "../arguments/values.js";

const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"];

export const listenFlag = (defaultPort: number): Option =>
  setting(
    "--listen <address>",
    `HOST[:PORT] to listen on (required); the port is ${defaultPort} unless given, and 0 picks a free one`,
    values.addressWithPort(defaultPort),
  ).makeOptionMandatory();

export const logLevelFlag = (level: string): Option =>
  setting("--log-level <level>", "what to log to standard error", undefined, level).choices(LOG_LEVELS);

export const auditLogFlag = (): Option =>
  setting("--audit-log <file>", "append a line to this file for each write, delete and refusal");

export const stopTimeoutFlag = (timeoutMs: number): Option =>
  setting(
    "--stop-timeout <duration>",
    "how long the reads and writes that are under way at SIGTERM have to finish",
    values.durationOrZero,
    durationText(timeoutMs),
  );

export function certificateFlags(): Option[] {
  return [
    setting("--tls-cert <file>", "this server's certificate, in PEM; turns TLS on"),
    setting("--tls-key <file>", "its private key"),
  ];
}

export function commonFlags(logLevel: string): Option[] {
  return [
    setting(
      "--heartbeat <duration>",
      "time between a store's heartbeats; two missed ones drop it",
      values.duration,
      durationText(DEFAULTS.heartbeat),
    ),
    setting(
      "--link-timeout <duration>",
      "give up on a connection that is silent for this long",
      values.duration,
      durationText(DEFAULTS.linkTimeout),
    ),
    secretFileFlag(),
    toggle("--insecure", "listen beyond loopback without a secret"),
    ...certificateFlags(),
    setting("--tls-ca <file>", "the authority that signed the other servers' certificates (default: Node's own list)"),
    auditLogFlag(),
    logLevelFlag(logLevel),
  ];
}

export function clusterServerFlags(defaultPort: number, defaultHttpPort: number): Option[] {
  return [
    setting("--zookeeper <hosts>", "HOST[:PORT][,...][/CHROOT]").makeOptionMandatory(),
    listenFlag(defaultPort),
    setting(
      "--advertise <address>",
      "HOST[:PORT] at which others reach this server (default: where it listens)",
      // Port 0 stands for the one that it listens on.
      values.addressWithPort(0),
    ),
    setting(
      "--http <address>",
      `HOST[:PORT] for metrics, health checks and a nameserver's status page; the port is ${defaultHttpPort} unless given, and 0 picks a free one`,
      values.addressWithPort(defaultHttpPort),
    ),
    setting(
      "--session-timeout <duration>",
      "the ZooKeeper session timeout to ask for",
      values.duration,
      durationText(DEFAULTS.sessionTimeout),
    ),
  ];
}

export function leaderFlags(): Option[] {
  return [
    setting(
      "--startup-wait <duration>",
      "how long a new leader waits for stores to register",
      values.durationOrZero,
      durationText(DEFAULTS.startupWait),
    ),
    setting(
      "--gc-interval <duration>",
      "time between rounds of collection",
      values.duration,
      durationText(DEFAULTS.gcInterval),
    ),
    setting(
      "--gc-age <duration>",
      "how long a round's target is set aside before it is used",
      values.durationOrZero,
      durationText(DEFAULTS.gcAge),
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
      durationText(DEFAULTS.repairDelay),
    ),
    setting(
      "--rebalance-rate <size>",
      "how much is moved between stores in a second; with 0, only for drains",
      values.rate,
      `${DEFAULTS.rebalanceRate / MiB}MiB`,
    ),
  ];
}

export function storeFlags(): Option[] {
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
      durationText(DEFAULTS.uploadIdle),
    ),
    setting(
      "--scrub-interval <duration>",
      "time between background checks of every copy",
      values.duration,
      durationText(DEFAULTS.scrubInterval),
    ),
    setting(
      "--scrub-rate <size>",
      "how much such a check reads in a second; 0 turns it off",
      values.rate,
      `${DEFAULTS.scrubRate / MiB}MiB`,
    ),
  ];
}

export function gatewayFlags(): Option[] {
  return [
    setting("--access-key <id>", "an S3 access key that may read and write"),
    setting("--secret-key <secret>", "its secret key; other users can read a command line, so prefer the environment"),
    setting(
      "--keys-file <file>",
      "S3 keys, one to a line: ID SECRET [role=read-write] [prefix=/FOLDER] [expires=DATE]",
    ),
    setting("--domain <names>", "the DNS names at which S3 clients reach the gateway: NAME[,...]", values.hostNames),
    toggle("--forbid-public", "answer no unsigned request, and refuse ACLs and policies that make anything public"),
    toggle("--forbid-signature-v2", "refuse requests, links and forms that are signed with Signature Version 2"),
    setting(
      "--upload-expiry <duration>",
      "remove a multipart upload that has had no part for this long",
      values.duration,
      durationText(DEFAULTS.uploadExpiry),
    ),
    setting(
      "--request-idle <duration>",
      "drop an S3 client that sends or takes nothing of a body for this long",
      values.duration,
      durationText(DEFAULTS.requestIdle),
    ),
  ];
}
