import { fileOfProfile } from "../arguments/profile-files.js";
import type { Profile } from "../arguments/profile-format.js";

/** All that may be shown of a profile. */
export interface Summary {
  name: string;
  inUse: boolean;
  file: string;
  nameserver?: string;
  zookeeper?: string;
  credential: "token" | "secret" | "none";
  tls: boolean;
  timeoutMs?: number;
}

export function summaryOf(name: string, profile: Profile, inUse: boolean): Summary {
  const { nameserver, zookeeper, timeoutMs, token, secret, tls } = profile;
  const credential = token ? "token" : secret ? "secret" : "none";
  return { name, inUse, file: fileOfProfile(name), nameserver, zookeeper, credential, tls: Boolean(tls), timeoutMs };
}
