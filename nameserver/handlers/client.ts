import { validateVersion } from "../../core/entry.js";
import { CairnError, quote } from "../../core/errors.js";
import { validatePath } from "../../core/path.js";
import type { Term } from "../../core/term.js";
import { entryToWire, lineageFromWire } from "../../proto/convert.js";
import type { NameServer } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Handlers } from "../../rpc/service.js";
import type { CallContext } from "../../rpc/transport.js";
import type { Collection } from "../collection/schedule.js";
import { type Revision, soundHolders } from "../namespace/namespace.js";
import { shuffled, suspectsLast } from "../placement/repair-plan.js";
import { listPages } from "../reads/listing.js";
import { Lookup, partialView, unsettled } from "../reads/lookup.js";
import type { Repair } from "../repair/repair.js";
import type { Cluster } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import { awaitServing, checkStillLeading } from "../view/serving.js";
import { chooseChain } from "../writes/chains.js";
import { writeTombstone } from "../writes/deletion.js";
import { Conditions } from "../writes/granting.js";
import { lineageAfter } from "../writes/lineage.js";
import { verdictOn } from "../writes/verdict.js";

export type ClientHandlers = Pick<
  Handlers<typeof NameServer>,
  "doCreate" | "confirmWrite" | "doRead" | "prepareDelete" | "doDelete" | "list"
>;

export function clientHandlers(cluster: Cluster, repair: Repair, collection: Collection): ClientHandlers {
  const lookup = new Lookup(cluster, repair);
  const conditions = new Conditions(cluster, lookup, repair, collection);
  const { ledger, grants } = cluster;

  function guarded<Request extends { path: string }, Response>(
    handle: (request: Request, context: CallContext) => Promise<Response>,
  ): (request: Request, context: CallContext) => Promise<Response> {
    return async (request, context) => {
      validatePath(request.path);
      if (!cluster.started || !cluster.inCommand) await awaitServing(cluster);
      try {
        return await handle(request, context);
      } finally {
        checkStillLeading(cluster);
      }
    };
  }

  async function prepareDelete(
    path: string,
    revision: bigint,
    signal: AbortSignal,
  ): Promise<{ version: bigint; lineage?: Uint8Array }> {
    if (!cluster.complete) throw partialView(cluster, "Nothing can be deleted");
    const grant = (version: bigint): bigint => (grants.add(path, version, 0), version);
    if (revision !== 0n)
      return conditions.grantIf(
        { path, precondition: { absent: false, revision }, edits: false, signal },
        (version, base) => ({
          version: grant(version),
          lineage: lineageAfter(base, version),
        }),
      );
    const winner = cluster.namespace.winner(path);
    // A file need not be readable to be deleted.
    if (!winner || winner.entry.tombstone) lookup.requireFile(path, await lookup.find(path));
    return { version: await conditions.grantPlain(path, grant) };
  }

  return {
    doCreate: guarded(async ({ path, size, avoid, precondition, chainOnly, beside }, { signal }) => {
      const offer = (version: bigint): { term: Term; version: bigint; chain: string[]; quorum: number } => {
        const chain = chooseChain(cluster, { path, sizeBytes: Number(size), avoid, beside, streamed: chainOnly }).map(
          ({ address }) => address,
        );
        if (version !== 0n) grants.add(path, version, chain.length);
        return { term: ledger.term, version, chain, quorum: cluster.quorum };
      };
      if (chainOnly) return offer(0n);
      if (!precondition) return conditions.grantPlain(path, offer);
      return conditions.grantIf({ path, precondition, edits: beside === path, signal }, (version, base) => ({
        ...offer(version),
        base: base && !base.tombstone ? entryToWire(base) : undefined,
        baseReplicas: replicasOf(cluster, cluster.namespace.newestSettled(path)),
        lineage: lineageAfter(base, version),
      }));
    }),

    confirmWrite: guarded(async (write) => {
      checkHandedOut(cluster, write.revision);
      if (!cluster.namespace.isDecided(write)) await repair.settle(write);
      return { verdict: verdictOn(cluster, write, write.kind) };
    }),

    doRead: guarded(async ({ path }) => {
      const sighting = await lookup.find(path);
      const revision = lookup.requireFile(path, sighting);
      if (revision.holders.length === 0)
        throw new CairnError("unavailable", `Every store that holds ${quote(path)} is away; bring one back.`);
      if (cluster.complete && !sighting.certain) throw unsettled(path);
      return {
        entry: entryToWire(lookup.shown(revision.entry)),
        replicas: replicasOf(cluster, revision),
        damagedReplicas: revision.damaged.map(({ address }) => address),
        stale: !sighting.certain,
      };
    }),

    prepareDelete: guarded(({ path, ifRevision }, { signal }) => prepareDelete(path, ifRevision, signal)),

    doDelete: guarded(async ({ path, version, lineage }, { signal }) => {
      if (version !== 0n) checkHandedOut(cluster, version);
      const revision = version || (await prepareDelete(path, 0n, signal)).version;
      await writeTombstone(cluster, repair, {
        path,
        revision,
        lineage: version ? lineageFromWire(lineage) : undefined,
      });
      return { revision };
    }),

    async *list(request, { signal }) {
      await awaitServing(cluster);
      if (!cluster.complete && !request.partial) throw partialView(cluster, "A listing could miss files");
      for await (const items of listPages(cluster, lookup, request, signal)) {
        checkStillLeading(cluster);
        yield { items };
      }
    },
  };
}

function checkHandedOut({ versions }: Cluster, version: bigint): void {
  validateVersion(version);
  if (version > versions.last) throw new CairnError("invalid", `The version ${version} has not been handed out.`);
}

function replicasOf({ runtime }: Cluster, revision: Revision<Member> | undefined): string[] {
  return suspectsLast(shuffled(revision ? soundHolders(revision) : [], runtime.random)).map(({ address }) => address);
}
