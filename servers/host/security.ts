import { BlockList, isIP } from "node:net";
import type { Role } from "../../core/access.js";
import { bareHost, parseAddress } from "../../core/address.js";
import type { Audit } from "../../core/audit.js";
import { CairnError } from "../../core/errors.js";
import type { Keyring } from "../../core/keyring.js";
import { Renewable } from "../../core/renewable.js";
import type { Credentials } from "../../rpc/credentials.js";
import type { TlsIdentity, Trust } from "../../rpc/tls.js";

/** How a server authenticates its callers and itself. On loopback it needs none of this. */
export interface Security {
  readonly keyring?: Renewable<Keyring>;
  /** Set together: every listener then uses TLS, and so does every call to another server. */
  readonly identity?: Renewable<TlsIdentity>;
  readonly trust?: Renewable<Trust>;
  readonly audit?: Audit;
  /** Allows listening beyond loopback without a secret, so that anyone who can connect may do anything. */
  readonly insecure?: boolean;
}

/** What the process calls other servers with. It changes when the secret or the authority is renewed. */
export function ownCredentials({ keyring, trust }: Security, role: Role): Renewable<Credentials> {
  return Renewable.madeOf<Credentials>([keyring, trust], () => ({
    token: keyring?.current.issue({ role }),
    trust: trust?.current,
  }));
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
