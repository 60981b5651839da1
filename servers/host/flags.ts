// The servers' flags as commander hands them over. Durations are in milliseconds and sizes in bytes.
import type { Security } from "./security.js";

export interface CommonFlags {
  /** Read from the files that the flags name. */
  security?: Security;
  listen: string;
  advertise?: string;
  heartbeat: number;
  linkTimeout: number;
}

export interface ZooKeeperFlags {
  zookeeper: string;
  sessionTimeout: number;
}

export interface LeaderFlags extends CommonFlags {
  replicas?: number;
  defaultReplicas?: number;
  /** Of the process's HTTP port, if it has one. */
  httpUrl?: string;
  startupWait: number;
  gcInterval: number;
  gcAge: number;
  gcVersions: number;
  repairDelay: number;
  rebalanceRate: number;
}

export interface StoreFlags extends CommonFlags {
  dir: string;
  capacity?: number;
  zone?: string;
  maxUploads: number;
  uploadIdle: number;
  stopTimeout: number;
  scrubInterval: number;
  scrubRate: number;
}

export interface GatewayFlags extends Pick<CommonFlags, "security" | "listen"> {
  domain?: string[];
  forbidPublic?: boolean;
  forbidSignatureV2?: boolean;
  requestIdle: number;
  uploadExpiry: number;
  stopTimeout: number;
}

export type NameServerFlags = LeaderFlags & ZooKeeperFlags;
export type FileStoreFlags = StoreFlags & ZooKeeperFlags;
export type DevFlags = LeaderFlags & Omit<StoreFlags, "stopTimeout"> & { stores: number; recover?: boolean };
