import { randomBytes } from "node:crypto";
import type { Command } from "commander";
import type { Rights, Role } from "../../core/access.js";
import {
  type Credential,
  credentialIdOf,
  type CredentialKind,
  REVOCATION_MS,
  stateOf,
  validateCredentialName,
} from "../../core/credential.js";
import { CairnError, quote } from "../../core/errors.js";
import type { Keyring } from "../../core/keyring.js";
import { keyPrefixOf } from "../../gateway/auth/keys.js";
import { withConnection } from "../arguments/connection.js";
import { keyringFor } from "../arguments/flags.js";
import { print, showPath, showTime, table, toJson } from "../terminal/output.js";

interface JsonFlag {
  json?: boolean;
}

export interface RightsFlags extends JsonFlag {
  role: Role;
  prefix?: string;
  expires?: Date;
}

/** Not loaded for an unnamed token, which needs no cluster. */
const calls = (): Promise<typeof import("../../client/admin/credentials.js")> =>
  import("../../client/admin/credentials.js");

export async function issueUnnamed(flags: RightsFlags, command: Command): Promise<void> {
  const keyring = await requireKeyring("token", command);
  const rights = rightsOf("token", flags);
  const token = keyring.issue(rights);
  return print(
    flags.json ? toJson({ token, role: rights.role, prefix: rights.prefix, expires: flags.expires }) : token,
  );
}

export async function create(kind: CredentialKind, typed: string, flags: RightsFlags, command: Command): Promise<void> {
  const name = typed.normalize();
  validateCredentialName(name);
  const keyring = await requireKeyring(kind, command);
  const id = credentialIdOf(randomBytes(16));
  const wanted = { ...rightsOf(kind, flags), id, kind, name, signer: keyring.signer, createdMs: 0 };
  const { addCredential } = await calls();
  await withConnection(command, async ({ context, signal }) => {
    const credential = await addCredential(context, wanted, signal);
    const secrets =
      kind === "token"
        ? { token: keyring.issue(credential) }
        : { accessKey: id, secretKey: keyring.secretKeyFor(credential) };
    const text = secrets.token ?? `AWS_ACCESS_KEY_ID=${id}\nAWS_SECRET_ACCESS_KEY=${secrets.secretKey}`;
    await print(flags.json ? toJson({ ...secrets, ...fieldsOf(credential) }) : text);
  });
}

export async function list(kind: CredentialKind, flags: JsonFlag & { all?: boolean }, command: Command): Promise<void> {
  const { listCredentials } = await calls();
  await withConnection(command, async ({ context, signal }) => {
    const shown = (await listCredentials(context, signal))
      .filter((credential) => credential.kind === kind)
      .map(fieldsOf)
      .filter(({ state }) => flags.all || state === "valid");
    if (flags.json) for (const fields of shown) await print(toJson(fields), signal);
    else if (shown.length === 0) await print(`There are no ${flags.all ? "" : "valid "}named ${kind}s.`);
    else {
      const rows = shown.map(({ name, id, role, prefix = "/", created, expires, revoked, state }) => [
        ...[name, id, role, showPath(prefix), showTime(created), expires ? showTime(expires) : "never"],
        revoked ? `revoked ${showTime(revoked)}` : state,
      ]);
      await print(
        table([
          ["NAME", kind === "key" ? "ACCESS KEY" : "ID", "ROLE", "PREFIX", "CREATED", "EXPIRES", "STATE"],
          ...rows,
        ]),
      );
    }
  });
}

export async function revoke(kind: CredentialKind, name: string, flags: JsonFlag, command: Command): Promise<void> {
  // It would be sent, quoted in an error and written to the audit log.
  if (/^cairn\d+\./.test(name) && name.length > 64)
    throw new CairnError("invalid", 'Give the token\'s name, from "cairn admin token list", and not the token itself.');
  const { revokeCredential } = await calls();
  await withConnection(command, async ({ context, signal }) => {
    const credential = await revokeCredential(context, kind, name.normalize(), signal);
    const text = `The ${kind} ${quote(credential.name)} is revoked. Every server refuses it within ${REVOCATION_MS / 1000} s.`;
    await print(flags.json ? toJson(fieldsOf(credential)) : text);
  });
}

interface Fields extends Pick<Credential, "name" | "id" | "role" | "prefix"> {
  readonly state: string;
  readonly created: Date;
  readonly expires?: Date;
  readonly revoked?: Date;
}

function fieldsOf(credential: Credential): Fields {
  const { name, id, role, prefix, createdMs, expiresMs, revokedMs } = credential;
  const [expires, revoked] = [expiresMs, revokedMs].map((ms) => (ms === undefined ? ms : new Date(ms)));
  return {
    name,
    id,
    role,
    prefix,
    state: stateOf(credential, Date.now()),
    created: new Date(createdMs),
    expires,
    revoked,
  };
}

async function requireKeyring(kind: CredentialKind, command: Command): Promise<Keyring> {
  const keyring = await keyringFor(command);
  if (keyring) return keyring;
  throw new CairnError(
    "invalid",
    `A ${kind} is signed with the cluster's secret; give --secret-file or set CAIRN_SECRET.`,
  );
}

function rightsOf(kind: CredentialKind, { role, prefix: given = "/", expires }: RightsFlags): Rights {
  // Whole folders only, so that /photos does not reach into /photos-private.
  const folder = given.replace(/\/?$/, "/");
  const prefix = kind === "key" ? keyPrefixOf(folder) : folder === "/" ? undefined : folder;
  if (role === "admin" && prefix !== undefined)
    throw new CairnError("invalid", "An admin acts on the whole cluster; use --role read-write with --prefix.");
  if (role === "metrics" && prefix !== undefined)
    throw new CairnError("invalid", "Metrics are about the whole cluster; leave out --prefix.");
  return { role, prefix, expiresMs: expires?.getTime() };
}
