import { MiB } from "./limits.js";

const SECOND = 1000;
const MINUTE = 60 * SECOND;
const DAY = 24 * 60 * MINUTE;

/** By flag, for the commands and the embedded cluster alike. Durations are in milliseconds and sizes in bytes. */
export const SERVER_DEFAULTS = {
  heartbeat: 15 * SECOND,
  linkTimeout: 10 * SECOND,
  sessionTimeout: 6 * SECOND,
  replicas: 3,
  startupWait: 30 * SECOND,
  gcInterval: MINUTE,
  gcAge: 2 * MINUTE,
  gcVersions: 10,
  repairDelay: SECOND,
  rebalanceRate: 32 * MiB,
  maxUploads: 128,
  uploadIdle: 10 * MINUTE,
  stopTimeout: 3 * SECOND,
  scrubInterval: 7 * DAY,
  scrubRate: 8 * MiB,
  stores: 3,
  /** Half of what S3 clients wait for an answer, so that they hear the cause. */
  gatewayTimeout: 30 * SECOND,
  gatewayStopTimeout: 30 * SECOND,
  requestIdle: MINUTE,
  uploadExpiry: 7 * DAY,
} as const;

/** The most stores that one process runs. */
export const MAX_EMBEDDED_STORES = 64;
