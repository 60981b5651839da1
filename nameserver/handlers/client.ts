import { validateVersion } from "../../core/entry.js";
import { CairnError, quote } from "../../core/errors.js";
import { validatePath } from "../../core/path.js";
import type { Term } from "../../core/term.js";
import { entryToWire, lineageFromWire } from "../../proto/convert.js";
import type { NameServer } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Handlers } from "../../rpc/service.js";
import type { CallContext } from "../../rpc/transport.js";
import type { CollectionSchedule } from "../collection/schedule.js";
import { type Revision, soundHolders } from "../namespace/namespace.js";
import { shuffled, suspectsLast } from "../placement/repair-plan.js";
import { listPages } from "../reads/listing.js";
import { Lookup, partialView, unsettled } from "../reads/lookup.js";
import type { Repair } from "../repair/repair.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import { awaitServing, checkStillLeading } from "../view/serving.js";
import { chooseChain } from "../writes/chains.js";
import { writeTombstone } from "../writes/deletion.js";
import { Granting } from "../writes/granting.js";
import { lineageAfter } from "../writes/lineage.js";
import { RoomCheck } from "../writes/room-check.js";
import { verdictOn } from "../writes/verdict.js";

export type ClientHandlers = Pick<
  Handlers<typeof NameServer>,
  "doCreate" | "confirmWrite" | "doRead" | "prepareDelete" | "doDelete" | "list"
>;

export function clientHandlers(view: LeaderView, repair: Repair, collection: CollectionSchedule): ClientHandlers {
  const lookup = new Lookup(view, repair);
  const granting = new Granting(view, lookup, repair, collection);
  const roomCheck = new RoomCheck(view, repair);
  const { znodes, grants } = view;

  function guarded<Request extends { path: string }, Response>(
    handle: (request: Request, context: CallContext) => Promise<Response>,
  ): (request: Request, context: CallContext) => Promise<Response> {
    return async (request, context) => {
      validatePath(request.path);
      if (!view.gates.started || !view.gates.inCommand) await awaitServing(view);
      try {
        return await handle(request, context);
      } finally {
        checkStillLeading(view);
      }
    };
  }

  async function prepareDelete(
    path: string,
    revision: bigint,
    signal: AbortSignal,
  ): Promise<{ version: bigint; lineage?: Uint8Array }> {
    if (!view.complete) throw partialView(view, "Nothing can be deleted");
    const grant = (version: bigint): bigint => (grants.add(path, version, 0), version);
    if (revision !== 0n)
      return granting.grantIf(
        { path, precondition: { absent: false, revision }, edits: false, signal },
        (version, base) => ({
          version: grant(version),
          lineage: lineageAfter(base, version),
        }),
      );
    const winner = view.namespace.winner(path);
    // A file need not be readable to be deleted.
    if (!winner || winner.entry.tombstone) lookup.requireFile(path, await lookup.find(path));
    return { version: await granting.grantPlain(path, grant) };
  }

  return {
    doCreate: guarded(
      roomCheck.placing(async (request, { signal }) => {
        const { path, precondition, chainOnly, beside } = request;
        const offer = (version: bigint): { term: Term; version: bigint; chain: string[]; quorum: number } => {
          const chain = chooseChain(view, request).map(({ address }) => address);
          if (version !== 0n) grants.add(path, version, chain.length);
          return { term: znodes.term, version, chain, quorum: view.quorum.size };
        };
        if (chainOnly) return offer(0n);
        if (!precondition) return granting.grantPlain(path, offer);
        return granting.grantIf({ path, precondition, edits: beside === path, signal }, (version, base) => ({
          ...offer(version),
          base: base && !base.tombstone ? entryToWire(base) : undefined,
          baseReplicas: replicasOf(view, view.namespace.newestSettled(path)),
          lineage: lineageAfter(base, version),
        }));
      }),
    ),

    confirmWrite: guarded(async (write) => {
      checkHandedOut(view, write.revision);
      if (!view.namespace.isDecided(write)) await repair.settle(write);
      await roomCheck.refuseIfStranded(write);
      return { verdict: verdictOn(view, write, write.kind) };
    }),

    doRead: guarded(async ({ path }) => {
      const found = await lookup.find(path);
      const revision = lookup.requireFile(path, found);
      if (revision.holders.length === 0)
        throw new CairnError("unavailable", `Every store that holds ${quote(path)} is away; bring one back.`);
      if (view.complete && !found.certain) throw unsettled(path);
      return {
        entry: entryToWire(lookup.shown(revision.entry)),
        replicas: replicasOf(view, revision),
        damagedReplicas: revision.damaged.map(({ address }) => address),
        stale: !found.certain,
      };
    }),

    prepareDelete: guarded(({ path, ifRevision }, { signal }) => prepareDelete(path, ifRevision, signal)),

    doDelete: guarded(async ({ path, version, lineage }, { signal }) => {
      if (version !== 0n) checkHandedOut(view, version);
      const revision = version || (await prepareDelete(path, 0n, signal)).version;
      await writeTombstone(view, repair, {
        path,
        revision,
        lineage: version ? lineageFromWire(lineage) : undefined,
      });
      return { revision };
    }),

    async *list(request, { signal }) {
      await awaitServing(view);
      if (!view.complete && !request.partial) throw partialView(view, "A listing could miss files");
      for await (const items of listPages(view, lookup, request, signal)) {
        checkStillLeading(view);
        yield { items };
      }
    },
  };
}

function checkHandedOut({ versions }: LeaderView, version: bigint): void {
  validateVersion(version);
  if (version > versions.last) throw new CairnError("invalid", `The version ${version} has not been handed out.`);
}

function replicasOf({ runtime }: LeaderView, revision: Revision<Member> | undefined): string[] {
  return suspectsLast(shuffled(revision ? soundHolders(revision) : [], runtime.random)).map(({ address }) => address);
}
