import { createPrivateKey, X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import { CairnError, quote } from "../../core/errors.js";
import type { Keyring } from "../../core/keyring.js";
import type { Renewable } from "../../core/renewable.js";
import { type TlsIdentity, Trust } from "../../rpc/tls.js";
import type { Security } from "../../servers/host/security.js";
import { certificatesIn } from "../arguments/profile-format.js";
import { keyringOf, readSetting } from "../arguments/secrets.js";
import type { Reloader } from "./reloader.js";

export interface SecurityFlags {
  secretFile?: string;
  insecure?: boolean;
  tlsCert?: string;
  tlsKey?: string;
  tlsCa?: string;
}

export function securityOf(flags: SecurityFlags, reloader: Reloader): Security {
  const { tlsCert, tlsKey, tlsCa, insecure } = flags;
  const keyring = trackSecret(flags, reloader);
  if (tlsCert === undefined && tlsKey === undefined && tlsCa === undefined) return { keyring, insecure };
  if (tlsCert === undefined || tlsKey === undefined)
    throw new CairnError("invalid", "A server that uses TLS needs both --tls-cert and --tls-key.");
  const trust = trackAuthority(tlsCa, reloader);
  const identity = reloader.track<TlsIdentity>("certificate", [tlsCert, tlsKey], (present) => {
    const read = identityIn(tlsCert, tlsKey);
    const [names, formerNames] = [namesIn(read), present ? namesIn(present) : []];
    if (formerNames.length === 0 || formerNames.some((name) => names.includes(name))) return read;
    throw new CairnError("invalid", `${quote(tlsCert)} has none of the names in use; it may be another machine's.`);
  });
  return { keyring, insecure, trust, identity };
}

function namesIn({ cert }: TlsIdentity): string[] {
  return new X509Certificate(cert).subjectAltName?.split(", ") ?? [];
}

export function trackAuthority(file: string | undefined, reloader: Reloader): Renewable<Trust> {
  return reloader.track<Trust>("authority", [file], (present) => {
    if (file === undefined) return new Trust();
    const text = readSetting("--tls-ca", file);
    // Node would pass over a certificate that is cut short, and then trust no server.
    if (
      present &&
      certificatesIn(text, file)?.split("BEGIN CERTIFICATE").length !== text.split("BEGIN CERTIFICATE").length
    )
      throw new CairnError("invalid", `${quote(file)} is not whole certificates in PEM; copy it again.`);
    return new Trust(text);
  });
}

function trackSecret(flags: SecurityFlags, reloader: Reloader): Renewable<Keyring> | undefined {
  if (flags.secretFile === undefined && !keyringOf(flags)) return undefined;
  return reloader.track<Keyring>("secret", [flags.secretFile], (present) => {
    const keyring = keyringOf(flags) as Keyring;
    // A slip in one host's file would otherwise lock the other nameservers out of ZooKeeper.
    if (!present || keyring.sharesSecretWith(present)) return keyring;
    throw new CairnError("invalid", "The file has none of the secrets in use; first add the new one below the old.");
  });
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
  parsed(
    () => createSecureContext({ cert, key }),
    `${quote(certFile)} holds a certificate that is damaged or too weak.`,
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
