import type { MessageInitShape } from "@bufbuild/protobuf";
import type { Role } from "../core/access.js";
import type { Credential, CredentialKind } from "../core/credential.js";
import { CairnError } from "../core/errors.js";
import * as wire from "./gen/cairn/v1/nameserver_pb.js";

export function kindToWire(kind: CredentialKind): wire.CredentialKind {
  return kind === "key" ? wire.CredentialKind.KEY : wire.CredentialKind.TOKEN;
}

export function kindFromWire(kind: wire.CredentialKind): CredentialKind {
  if (kind === wire.CredentialKind.KEY) return "key";
  if (kind === wire.CredentialKind.TOKEN) return "token";
  throw new CairnError("invalid", "A credential is a token or a key.");
}

export function credentialToWire(credential: Credential): MessageInitShape<typeof wire.CredentialSchema> {
  const { id, kind, name, role, prefix, signer, expiresMs, createdMs, revokedMs } = credential;
  const timeOf = (ms: number | undefined): bigint | undefined => (ms === undefined ? ms : BigInt(Math.floor(ms)));
  const times = { expiresMs: timeOf(expiresMs), createdMs: timeOf(createdMs), revokedMs: timeOf(revokedMs) };
  return { id, kind: kindToWire(kind), name, role, prefix, signer, ...times };
}

export function credentialFromWire(message: wire.Credential): Credential {
  const { id, kind, name, role, prefix, signer, expiresMs, createdMs, revokedMs } = message;
  const timeOf = (ms: bigint | undefined): number | undefined => (ms === undefined ? ms : Number(ms));
  const times = { expiresMs: timeOf(expiresMs), createdMs: Number(createdMs), revokedMs: timeOf(revokedMs) };
  return { id, kind: kindFromWire(kind), name, role: role as Role, prefix: prefix || undefined, signer, ...times };
}
