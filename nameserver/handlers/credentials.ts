import { type Credential, isCredentialId, stateOf, validateCredential } from "../../core/credential.js";
import type { Attributes } from "../../core/entry.js";
import { CairnError, quote } from "../../core/errors.js";
import { CREDENTIALS } from "../../core/hidden.js";
import { MAX_CREDENTIALS } from "../../core/limits.js";
import { pagesOf } from "../../core/pages.js";
import { required } from "../../proto/convert.js";
import { credentialFromWire, credentialToWire, kindFromWire } from "../../proto/credentials.js";
import type { NameServer } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Handlers } from "../../rpc/service.js";
import type { HistoryParts } from "../history/parts.js";
import { markRoster } from "../history/set-folder.js";
import { unsettled } from "../reads/lookup.js";
import { checkStillLeading } from "../view/serving.js";
import { checkUnchangedSince, emptyDraft, type HiddenDraft, tombstoneDraft, writeHidden } from "../writes/hidden.js";
import { awaitCompleteView } from "./guarded.js";

export type CredentialHandlers = Pick<
  Handlers<typeof NameServer>,
  "addCredential" | "revokeCredential" | "listCredentials" | "getCredential"
>;

const UNKNOWN = "The list of tokens and keys is unknown";
const RECORD_BYTES = 512;

/**
 * The list of named tokens and keys, with one hidden entry for each. Rule 19 (revoke): the leader answers only from
 * settled entries in a complete view, and an id that is listed is never added again.
 */
export function credentialHandlers({
  view,
  repair,
  lookup,
}: Pick<HistoryParts, "view" | "repair" | "lookup">): CredentialHandlers {
  const { clock } = view.runtime;

  async function read(key: string): Promise<Credential | undefined> {
    const { revision, certain } = await lookup.find(key);
    if (!certain) throw unsettled(key);
    return revision && !revision.entry.tombstone ? parse(key, revision.entry.attributes) : undefined;
  }

  async function readAll(): Promise<Credential[]> {
    const credentials: Credential[] = [];
    for (const key of [...view.namespace.pathsFrom(CREDENTIALS)]) {
      const credential = await read(key);
      if (credential) credentials.push(credential);
    }
    return credentials.sort((a, b) => a.createdMs - b.createdMs);
  }

  async function answer<T>(work: () => Promise<T>): Promise<T> {
    await awaitCompleteView(view, UNKNOWN);
    const result = await work();
    checkStillLeading(view);
    return result;
  }

  const change = <T>(work: (listed: Credential[]) => Promise<T>): Promise<T> =>
    answer(() => view.mutexes.credentials.run(async () => work(await readAll())));

  const draftOf = (credential: Credential): HiddenDraft =>
    emptyDraft(view, CREDENTIALS + credential.id, format(credential));

  /** Makes room for one more. A credential that is not listed is refused as surely as one that is marked. */
  function dropOldestEnded(listed: readonly Credential[]): HiddenDraft[] {
    if (listed.length < MAX_CREDENTIALS) return [];
    const ended = listed.find((credential) => stateOf(credential, clock.wallMs()) !== "valid");
    if (ended) return [tombstoneDraft(view, CREDENTIALS + ended.id)];
    throw new CairnError("invalid", `There are ${MAX_CREDENTIALS} tokens and keys, which is the limit; revoke some.`);
  }

  return {
    addCredential(request) {
      const given = credentialFromWire(required(request.credential, "credential"));
      const added = { ...given, createdMs: clock.wallMs(), revokedMs: undefined };
      validateCredential(added);
      return change(async (listed) => {
        const earlierTry = listed.find(({ id }) => id === added.id);
        if (earlierTry) return { credential: credentialToWire(earlierTry) };
        if (listed.some((other) => isNamed(other, added) && stateOf(other, added.createdMs) === "valid"))
          throw new CairnError(
            "condition_failed",
            `There is a ${added.kind} named ${quote(added.name)} already; revoke it, or choose another name.`,
          );
        const drafts = [draftOf(added), ...dropOldestEnded(listed)];
        await markRoster(view);
        await writeHidden(view, repair, () => drafts);
        return { credential: credentialToWire(added) };
      });
    },

    revokeCredential(request) {
      const wanted = { kind: kindFromWire(request.kind), name: request.name };
      return change(async (listed) => {
        const named = listed.filter(
          (one) => isNamed(one, wanted) || (one.kind === wanted.kind && one.id === wanted.name),
        );
        if (named.length === 0)
          throw new CairnError(
            "not_found",
            `There is no ${wanted.kind} named ${quote(wanted.name.slice(0, 100))}; "cairn admin ${wanted.kind} list" shows them.`,
          );
        const keys = named.map(({ id }) => CREDENTIALS + id);
        checkUnchangedSince(view, keys, request.asOf);
        const revokedMs = clock.wallMs();
        // Those that have expired too, since the clock may be wrong.
        const revoked = named.flatMap((one) => (one.revokedMs === undefined ? { ...one, revokedMs } : []));
        if (revoked.length > 0) await writeHidden(view, repair, () => revoked.map(draftOf));
        return { credential: credentialToWire(revoked.at(-1) ?? (named.at(-1) as Credential)) };
      });
    },

    async *listCredentials() {
      const sizeOf = ({ prefix = "" }: Credential): number => RECORD_BYTES + Buffer.byteLength(prefix);
      for (const page of pagesOf(await answer(readAll), sizeOf)) yield { credentials: page.map(credentialToWire) };
    },

    getCredential: ({ id }) =>
      answer(async () => {
        const credential = isCredentialId(id) ? await read(CREDENTIALS + id) : undefined;
        return { credential: credential && credentialToWire(credential) };
      }),
  };
}

function isNamed(credential: Credential, { kind, name }: Pick<Credential, "kind" | "name">): boolean {
  return credential.kind === kind && credential.name === name;
}

function format({ id: _, ...fields }: Credential): Attributes {
  return Object.fromEntries(
    Object.entries(fields).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]])),
  );
}

function parse(key: string, { kind, name = "", role, prefix, signer = "", ...times }: Attributes): Credential {
  const timeOf = (text: string | undefined): number | undefined => (text === undefined ? undefined : Number(text));
  return {
    id: key.slice(CREDENTIALS.length),
    kind: kind as Credential["kind"],
    name,
    role: role as Credential["role"],
    prefix,
    signer,
    createdMs: Number(times.createdMs),
    expiresMs: timeOf(times.expiresMs),
    revokedMs: timeOf(times.revokedMs),
  };
}
