// Named tokens and S3 keys, as the cluster lists them. The list holds no secret.
import { CLIENT_ROLES, type Rights } from "./access.js";
import { CairnError, quote } from "./errors.js";
import { validatePath } from "./path.js";

export type CredentialKind = "token" | "key";

export interface Credential extends Pick<Rights, "role" | "prefix" | "expiresMs"> {
  /** Random, and never used again. That of an S3 key is its access key. */
  readonly id: string;
  readonly kind: CredentialKind;
  readonly name: string;
  /** Tells which of the cluster's secrets it was made with. */
  readonly signer: string;
  readonly createdMs: number;
  readonly revokedMs?: number;
}

/** A revocation holds on every server after this long. */
export const REVOCATION_MS = 3000;

const ID = /^CR[\dA-F]{18}$/;
const NAME = /^[\p{L}\p{N}][\p{L}\p{M}\p{N}_.@+-]{0,63}$/u;
const LATEST_MS = 8.64e15;

/** As long as an access key of Amazon's, which some S3 clients expect. */
export function credentialIdOf(random: Uint8Array): string {
  return `CR${Buffer.from(random.subarray(0, 9)).toString("hex").toUpperCase()}`;
}

export function isCredentialId(text: string): boolean {
  return ID.test(text);
}

export function validateCredentialName(name: string): void {
  if (NAME.test(name)) return;
  throw new CairnError(
    "invalid",
    `${quote(name.slice(0, 100))} cannot be a name; use up to 64 letters, digits and characters of _.@+-, beginning with a letter or a digit.`,
  );
}

export function validateCredential({ id, kind, name, role, prefix, expiresMs = 0, signer }: Credential): void {
  validateCredentialName(name);
  if (!isCredentialId(id) || !/^[\w-]{1,64}$/.test(signer) || !(expiresMs >= 0 && expiresMs <= LATEST_MS))
    throw new CairnError("invalid", "The credential's id, signer or expiry is malformed.");
  if (!rolesOf(kind).includes(role))
    throw new CairnError("invalid", `The role of a ${kind} is one of ${rolesOf(kind).join(", ")}.`);
  if (prefix !== undefined) validatePath(prefix);
}

export function rolesOf(kind: CredentialKind): readonly Rights["role"][] {
  return kind === "key" ? ["read-only", "read-write"] : CLIENT_ROLES;
}

export function stateOf(
  { revokedMs, expiresMs = Infinity }: Credential,
  wallMs: number,
): "valid" | "expired" | "revoked" {
  return revokedMs !== undefined ? "revoked" : wallMs >= expiresMs ? "expired" : "valid";
}

/** For a sentence. A credential that the list lacks was revoked and then dropped from it, or is another cluster's. */
export function describeRevocation(credential: Credential | undefined): string | undefined {
  if (!credential) return "was revoked, or is not in this cluster's list";
  return credential.revokedMs === undefined
    ? undefined
    : `was revoked at ${new Date(credential.revokedMs).toISOString()}`;
}
