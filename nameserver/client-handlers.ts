import { type EntryId, isNewer, validateVersion } from "../core/entry.js";
import { CairnError, quote } from "../core/errors.js";
import { validatePath } from "../core/path.js";
import { entryToWire } from "../proto/convert.js";
import { type NameServer, Verdict } from "../proto/gen/cairn/v1/nameserver_pb.js";
import type { Handlers } from "../rpc/service.js";
import type { Cluster } from "./cluster.js";
import { tooFewStores, writeTombstone } from "./deletion.js";
import { listPages } from "./listing.js";
import { Lookup, partialView, unsettled } from "./lookup.js";
import type { Member } from "./member.js";
import { revisionsFrom, soundHolders } from "./namespace.js";
import { hasRoom, pickStores, rankStores } from "./placement.js";
import { shuffled, suspectsLast } from "./repair-plan.js";
import type { Repair } from "./repair.js";
import { awaitServing, checkStillLeading } from "./serving.js";

export type ClientHandlers = Pick<
  Handlers<typeof NameServer>,
  "doCreate" | "confirmWrite" | "doRead" | "prepareDelete" | "doDelete" | "list"
>;

export function clientHandlers(cluster: Cluster, repair: Repair): ClientHandlers {
  const lookup = new Lookup(cluster, repair);
  const { ledger, versions, runtime } = cluster;

  function guarded<Request extends { path: string }, Response>(
    handle: (request: Request) => Promise<Response>,
  ): (request: Request) => Promise<Response> {
    return async (request) => {
      validatePath(request.path);
      if (!cluster.started || !cluster.inCommand) await awaitServing(cluster);
      try {
        return await handle(request);
      } finally {
        checkStillLeading(cluster);
      }
    };
  }

  async function prepareDelete(path: string): Promise<bigint> {
    if (!cluster.complete) throw partialView(cluster, "Nothing can be deleted");
    const winner = cluster.namespace.winner(path);
    // A file need not be readable to be deleted.
    if (!winner || winner.entry.tombstone) lookup.requireFile(path, await lookup.find(path));
    return versions.take();
  }

  return {
    doCreate: guarded(async ({ path, size, avoid }) => {
      const version = await versions.take();
      const chain = chooseChain(cluster, path, Number(size), avoid).map(({ address }) => address);
      return { term: ledger.term, version, chain, quorum: cluster.quorum };
    }),

    confirmWrite: guarded(async (id) => {
      checkHandedOut(cluster, id.revision);
      if (!cluster.namespace.isAcknowledged(id)) await repair.settle(id);
      return { verdict: verdictOn(cluster, id) };
    }),

    doRead: guarded(async ({ path }) => {
      const sighting = await lookup.find(path);
      const revision = lookup.requireFile(path, sighting);
      if (revision.holders.length === 0)
        throw new CairnError("unavailable", `Every store that holds ${quote(path)} is away; bring one back.`);
      if (cluster.complete && !sighting.certain) throw unsettled(path);
      return {
        entry: entryToWire(lookup.shown(revision.entry)),
        replicas: suspectsLast(shuffled(soundHolders(revision), runtime.random)).map(({ address }) => address),
        damagedReplicas: revision.damaged.map(({ address }) => address),
        stale: !sighting.certain,
      };
    }),

    prepareDelete: guarded(async ({ path }) => ({ version: await prepareDelete(path) })),

    doDelete: guarded(async ({ path, version }) => {
      if (version !== 0n) checkHandedOut(cluster, version);
      const revision = version || (await prepareDelete(path));
      await writeTombstone(cluster, repair, { path, revision });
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

function chooseChain(cluster: Cluster, path: string, sizeBytes: number, avoid: readonly string[]): Member[] {
  const { namespace, registered, replicas, quorum, runtime } = cluster;
  if (registered.length < quorum) throw tooFewStores(cluster);
  const roomy = registered.filter((store) => hasRoom(store, sizeBytes));
  if (roomy.length < quorum)
    throw new CairnError(
      "no_space",
      `Fewer than ${quorum} stores have room for ${quote(path)}; delete files or add a store.`,
    );
  const holders = [...revisionsFrom(namespace.winner(path))].flatMap((revision) => revision.holders);
  const isDoubtful = (store: Member): boolean => store.suspect || avoid.includes(store.address);
  return pickStores(rankStores(roomy, holders, runtime.random), isDoubtful, { wanted: replicas, needed: quorum });
}

function verdictOn(cluster: Cluster, id: EntryId): Verdict {
  if (cluster.namespace.isAcknowledged(id)) return Verdict.ACKNOWLEDGED;
  const winner = cluster.namespace.winner(id.path)?.entry;
  if (winner && !isNewer(id, winner)) throw unsettled(id.path);
  if (id.revision >= cluster.ledger.minver) return Verdict.UNSEEN;
  if (!cluster.complete) throw partialView(cluster, "The outcome of the write is unknown");
  // Had the write ever taken effect, the round that passed it would have removed the older file.
  return winner && !winner.tombstone ? Verdict.VOID : Verdict.UNKNOWABLE;
}
