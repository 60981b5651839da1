import { BlockList, isIP } from "node:net";
import { bareHost, parseAddress } from "../../core/address.js";
import { CairnError } from "../../core/errors.js";
import type { Keyring } from "../../core/keyring.js";
import type { TlsIdentity, Trust } from "../../rpc/tls.js";

/** How a server authenticates its callers and itself. On loopback it needs none of this. */
export interface Security {
  readonly keyring?: Keyring;
  /** Set together: every listener then uses TLS, and so does every call to another server. */
  readonly identity?: TlsIdentity;
  readonly trust?: Trust;
  /** Allows listening beyond loopback without a secret, so that anyone who can connect may do anything. */
  readonly insecure?: boolean;
}

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet("127.0.0.0", 8);
LOOPBACK.addAddress("::1", "ipv6");

export function isLoopback(address: string): boolean {
  const host = bareHost(parseAddress(address).host);
  const family = isIP(host);
  return family === 0 ? host.toLowerCase() === "localhost" : LOOPBACK.check(host, family === 6 ? "ipv6" : "ipv4");
}

/** Every listener asks this before it binds. */
export function checkMayListen(address: string, { keyring, insecure }: Security): void {
  if (keyring || insecure || isLoopback(address)) return;
  throw new CairnError(
    "invalid",
    `Anyone who reaches ${address} could read and delete everything; give the cluster a secret with --secret-file or CAIRN_SECRET, or pass --insecure.`,
  );
}
