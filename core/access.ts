import { CairnError, quote } from "./errors.js";
import { CREDENTIALS } from "./hidden.js";
import { stagingAreaOf } from "./staging.js";

/** Each may do all that those before it may. Only a holder of the secret can be a server. */
export const CLIENT_ROLES = ["metrics", "read-only", "read-write", "admin"] as const;
export const ROLES = [...CLIENT_ROLES, "server"] as const;

export type Role = (typeof ROLES)[number];

/** What a token lets its bearer do. */
export interface Rights {
  readonly role: Role;
  /** The folder that it is confined to, with its final "/". */
  readonly prefix?: string;
  /** Since the Unix epoch. */
  readonly expiresMs?: number;
  /** A named credential has both. It counts only while the cluster's list has its id. */
  readonly id?: string;
  readonly name?: string;
}

export function hasRole(rights: Rights, role: Role): boolean {
  return ROLES.indexOf(rights.role) >= ROLES.indexOf(role);
}

/** Fails with `denied` unless the rights reach that far. */
export function authorize(rights: Rights, role: Role, path?: string): void {
  if (!hasRole(rights, role)) {
    const needed = role === "server" ? "the cluster's secret" : `a token that is ${role}`;
    throw new CairnError("denied", `The token is ${rights.role}, and this takes ${needed}.`);
  }
  if (path?.startsWith(CREDENTIALS)) return authorize(rights, "admin");
  const { prefix } = rights;
  if (path === undefined || prefix === undefined) return;
  if (!path.startsWith(prefix) && !path.startsWith(stagingAreaOf(path) + prefix)) throw outsidePrefix(prefix, path);
}

/** What a listing of the paths that begin with `start` is narrowed to. Fails if it could show nothing at all. */
export function confine(prefix: string, start: string): string {
  const within = prefix.startsWith(start) || start.startsWith(prefix) ? prefix : stagingAreaOf(start) + prefix;
  if (!start.startsWith(within) && !within.startsWith(start)) throw outsidePrefix(prefix, start);
  return within;
}

function outsidePrefix(prefix: string, path: string): CairnError {
  return new CairnError(
    "denied",
    `The token is confined to ${quote(prefix)}, and ${quote(path.slice(0, 200))} is outside it.`,
  );
}

export function checkUnexpired({ expiresMs }: Rights, wallMs: number): void {
  if (expiresMs !== undefined && wallMs >= expiresMs)
    throw new CairnError("denied", `The token expired at ${new Date(expiresMs).toISOString()}; get a new one.`);
}
