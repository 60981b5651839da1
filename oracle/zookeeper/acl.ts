import { createHash } from "node:crypto";

export interface AclEntry {
  readonly perms: number;
  readonly scheme: string;
  readonly auth: string;
}

const READ = 1;
const ALL = 31;

export function loginOf(password: string): string {
  return `cairn:${password}`;
}

/** Anyone may read, since stores and clients find the leader that way. SHA-1 is what ZooKeeper's digest scheme uses. */
export function aclFor(passwords: readonly string[]): AclEntry[] {
  const digestOf = (password: string): string => createHash("sha1").update(loginOf(password)).digest("base64");
  return [
    ...passwords.map((password) => ({ perms: ALL, scheme: "digest", auth: `cairn:${digestOf(password)}` })),
    { perms: READ, scheme: "world", auth: "anyone" },
  ];
}
