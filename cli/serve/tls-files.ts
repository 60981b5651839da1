import { createPrivateKey, X509Certificate } from "node:crypto";
import { CairnError, quote } from "../../core/errors.js";
import { type TlsIdentity, Trust } from "../../rpc/tls.js";
import type { Security } from "../../servers/host/security.js";
import { keyringOf, readSetting } from "../arguments/secrets.js";

export interface SecurityFlags {
  secretFile?: string;
  insecure?: boolean;
  tlsCert?: string;
  tlsKey?: string;
  tlsCa?: string;
}

export function securityOf(flags: SecurityFlags): Security {
  const { tlsCert, tlsKey, tlsCa, insecure } = flags;
  const keyring = keyringOf(flags);
  if (tlsCert === undefined && tlsKey === undefined && tlsCa === undefined) return { keyring, insecure };
  if (tlsCert === undefined || tlsKey === undefined)
    throw new CairnError("invalid", "A server that uses TLS needs both --tls-cert and --tls-key.");
  const trust = new Trust(tlsCa === undefined ? undefined : readSetting("--tls-ca", tlsCa));
  return { keyring, insecure, trust, identity: identityIn(tlsCert, tlsKey) };
}

function identityIn(certFile: string, keyFile: string): TlsIdentity {
  const [cert, key] = [readSetting("--tls-cert", certFile), readSetting("--tls-key", keyFile)];
  const certificate = parsed(() => new X509Certificate(cert), `${quote(certFile)} holds no certificate in PEM.`);
  const privateKey = parsed(() => createPrivateKey(key), `${quote(keyFile)} holds no unencrypted private key in PEM.`);
  if (!certificate.checkPrivateKey(privateKey))
    throw new CairnError(
      "invalid",
      `The key in ${quote(keyFile)} is not that of the certificate in ${quote(certFile)}.`,
    );
  if (Date.parse(certificate.validTo) < Date.now())
    throw new CairnError(
      "invalid",
      `The certificate in ${quote(certFile)} expired on ${certificate.validTo}; renew it.`,
    );
  return { cert, key };
}

function parsed<T>(parse: () => T, complaint: string): T {
  try {
    return parse();
  } catch {
    throw new CairnError("invalid", complaint);
  }
}
