import { once } from "node:events";
import { isIP } from "node:net";
import {
  checkServerIdentity,
  connect,
  type ConnectionOptions,
  createSecureContext,
  type SecureContext,
} from "node:tls";
import { type ChannelCredentials, type ChannelOptions, credentials } from "@grpc/grpc-js";
import { bareHost, parseAddress } from "../core/address.js";
import { CairnError, escapeControls, systemCode } from "../core/errors.js";

const PROBE_TIMEOUT_MS = 1000;
const NAMELESS = "cairn.invalid";

/** In PEM. */
export interface TlsIdentity {
  readonly cert: string;
  readonly key: string;
}

/** The certificate authorities that a caller trusts. */
export class Trust {
  private readonly secureContext: SecureContext;

  /** `ca` is in PEM. Without it, Node's own list is trusted. */
  constructor(ca?: string) {
    // Node would accept any text, and then trust no server.
    if (ca !== undefined && !ca.includes("-----BEGIN CERTIFICATE-----"))
      throw new CairnError("invalid", "The TLS authority (--tls-ca) must be one or more certificates in PEM.");
    this.secureContext = createSecureContext({ ca });
  }

  optionsFor(address: string): ConnectionOptions {
    return { ...targetOf(address), secureContext: this.secureContext };
  }

  /** grpc-js would name an IP address in the handshake, which TLS forbids. The certificate must still name it. */
  grpcFor(address: string): { credentials: ChannelCredentials; options: ChannelOptions } {
    const { host, servername } = targetOf(address);
    return {
      credentials: credentials.createFromSecureContext(this.secureContext, {
        checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
      }),
      options: servername === undefined ? { "grpc.ssl_target_name_override": NAMELESS } : {},
    };
  }
}

/** Why a connection failed, if TLS is the reason. It asks the server again, since grpc-js does not say. */
export async function findTlsMismatch(address: string, trust: Trust | undefined): Promise<CairnError | undefined> {
  // Nothing is sent on this connection, so it is safe to accept an untrusted certificate.
  const socket = connect({ ...(trust?.optionsFor(address) ?? targetOf(address)), rejectUnauthorized: false });
  const mismatch = (cause: string): CairnError =>
    new CairnError("denied", `The server at ${address} ${cause}.`, { reason: "unsent" });
  try {
    await once(socket, "secureConnect", { signal: AbortSignal.timeout(PROBE_TIMEOUT_MS) });
    if (!trust) return mismatch("uses TLS; name its certificate's authority with --tls-ca");
    if (socket.authorized) return undefined;
    const code = escapeControls(String(socket.authorizationError));
    return mismatch(`has a certificate that ${FLAWS[code] ?? `is not trusted (${code}); check --tls-ca`}`);
  } catch (error) {
    const plain = trust && /^ERR_SSL_(WRONG_VERSION|PACKET_LENGTH)/.test(systemCode(error) ?? "");
    return plain ? mismatch("does not use TLS; leave out --tls and --tls-ca, or give it a certificate") : undefined;
  } finally {
    socket.on("error", () => undefined).destroy();
  }
}

const FLAWS: Record<string, string> = {
  CERT_HAS_EXPIRED: "has expired; renew it",
  CERT_NOT_YET_VALID: "is not valid yet; check the clocks",
  ERR_TLS_CERT_ALTNAME_INVALID: "does not name that host; make one that does",
};

function targetOf(address: string): { host: string; port: number; servername?: string } {
  const { host, port } = parseAddress(address);
  const bare = bareHost(host);
  return { host: bare, port, servername: isIP(bare) ? undefined : bare };
}
