import type { Credential, CredentialKind } from "../../core/credential.js";
import { required } from "../../proto/convert.js";
import { credentialFromWire, credentialToWire, kindToWire } from "../../proto/credentials.js";
import type { NameServerClient } from "../../rpc/peers.js";
import type { Context } from "../connection/context.js";
import { asOfNow } from "../connection/fence.js";
import { Operation } from "../connection/operation.js";

export async function addCredential(context: Context, wanted: Credential, signal?: AbortSignal): Promise<Credential> {
  const { credential } = await Operation.run(context, signal, (operation) =>
    operation.askLeader((leader, options) => leader.addCredential({ credential: credentialToWire(wanted) }, options)),
  );
  return credentialFromWire(required(credential, "credential"));
}

/** `name` may be an id too. */
export async function revokeCredential(
  context: Context,
  kind: CredentialKind,
  name: string,
  signal?: AbortSignal,
): Promise<Credential> {
  const { credential } = await Operation.run(context, signal, (operation) =>
    operation.askLeader(async (leader, options) =>
      leader.revokeCredential({ kind: kindToWire(kind), name, asOf: await asOfNow(leader, options) }, options),
    ),
  );
  return credentialFromWire(required(credential, "credential"));
}

/** Oldest first. */
export function listCredentials(context: Context, signal?: AbortSignal): Promise<Credential[]> {
  return Operation.run(context, signal, (operation) =>
    operation.readFromLeader(
      (leader, signal) => leader.listCredentials({}, { signal }),
      async (pages) => {
        const all: Credential[] = [];
        for await (const { credentials } of pages) all.push(...credentials.map(credentialFromWire));
        return all;
      },
    ),
  );
}

/** It takes a server's token. */
export async function getCredential(
  leader: NameServerClient,
  id: string,
  timeoutMs: number,
): Promise<Credential | undefined> {
  const { credential } = await leader.getCredential({ id }, { timeoutMs });
  return credential && credentialFromWire(credential);
}
