import { create } from "@bufbuild/protobuf";
import { validateVersion } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import type { Term } from "../../core/term.js";
import { entryToWire, lineageFromWire } from "../../proto/convert.js";
import { ListRequestSchema, type NameServer, Verdict } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Handlers } from "../../rpc/service.js";
import type { HistoryParts } from "../history/parts.js";
import { listPages, liveFiles } from "../reads/listing.js";
import { partialView } from "../reads/lookup.js";
import { replicasOf, whereToRead } from "../reads/replicas.js";
import { versionOfLive } from "../versions/version-list.js";
import type { Versioning } from "../versions/versioning.js";
import type { LeaderView } from "../view/leader-view.js";
import { awaitServing, checkStillLeading } from "../view/serving.js";
import { chooseChain } from "../writes/chains.js";
import { writeTombstone } from "../writes/deletion.js";
import { fileToKeep, keepFilesNow, settleWrite } from "../writes/keeping.js";
import { lineageAfter } from "../writes/lineage.js";
import { checkQuota, quotaOver } from "../writes/quota.js";
import { RoomCheck } from "../writes/room-check.js";
import { verdictOn, wasNeverKept } from "../writes/verdict.js";
import { guarded } from "./guarded.js";

export type ClientHandlers = Pick<
  Handlers<typeof NameServer>,
  "doCreate" | "confirmWrite" | "doRead" | "prepareDelete" | "doDelete" | "list" | "look"
>;

export function clientHandlers(parts: HistoryParts, versioning: Versioning): ClientHandlers {
  const { view, repair, lookup, granting } = parts;
  const roomCheck = new RoomCheck(view, repair);
  const { znodes, grants } = view;

  async function prepareDelete(
    path: string,
    revision: bigint,
    signal: AbortSignal,
    evenIfAbsent = false,
  ): Promise<{ version: bigint; lineage?: Uint8Array }> {
    if (!view.complete) throw partialView(view, "Nothing can be deleted");
    if (fileToKeep(view, path)) await keepFilesNow(view, repair, [path]);
    if (view.folders.hasErasInDoubt(path)) await versioning.endDoubt(path);
    if (revision !== 0n) {
      const { revision: version, lineage } = await granting.grantUnchained(path, { absent: false, revision }, signal);
      return { version, lineage };
    }
    const winner = view.namespace.winner(path);
    // A file need not be readable to be deleted.
    const leavesMarker = evenIfAbsent && view.folders.erasOf(path).length > 0;
    if (!leavesMarker && (!winner || winner.entry.tombstone)) lookup.requireFile(path, await lookup.find(path));
    return { version: await granting.grantPlain(path, (version) => (grants.add(path, version, 0), version)) };
  }

  return {
    doCreate: guarded(
      view,
      roomCheck.placing(async (request, { signal }) => {
        const { path, precondition, chainOnly, beside } = request;
        if (!view.folders.known) throw partialView(view, "The settings of folders are unknown");
        // Rule 17 (keep): it may be replaced before the walk that follows a new setting has come to it.
        if (fileToKeep(view, path)) await keepFilesNow(view, repair, [path]);
        const quota = quotaOver(view, path);
        if (quota) await quota.meter.counted;
        const offer = (version: bigint): { term: Term; version: bigint; chain: string[]; quorum: number } => {
          const growthBytes = quota ? checkQuota(view, quota, request) : 0;
          const chain = chooseChain(view, request).map(({ address }) => address);
          if (version !== 0n) grants.add(path, version, chain.length);
          if (version !== 0n) quota?.meter.reserve(path, growthBytes);
          return { term: znodes.term, version, chain, quorum: view.quorum.size };
        };
        if (chainOnly) return offer(0n);
        if (view.folders.hasErasInDoubt(path)) await versioning.endDoubt(path);
        if (!precondition) return granting.grantPlain(path, offer);
        return granting.grantIf({ path, precondition, edits: beside === path, signal }, (version, base) => ({
          ...offer(version),
          base: base && !base.tombstone ? entryToWire(base) : undefined,
          baseReplicas: replicasOf(view, view.namespace.newestSettled(path)),
          lineage: lineageAfter(base, version),
        }));
      }),
    ),

    confirmWrite: guarded(view, async (write) => {
      checkHandedOut(view, write.revision);
      if (write.decide) await granting.decide(write);
      await settleWrite(view, repair, write);
      await roomCheck.refuseIfStranded(write);
      if (write.decide && wasNeverKept(view, write)) return { verdict: Verdict.VOID };
      return { verdict: verdictOn(view, write, write.kind) };
    }),

    doRead: guarded(view, async ({ path, withVersion }) => {
      const found = await lookup.find(path);
      const revision = lookup.requireFile(path, found);
      const answer = whereToRead(view, lookup.shown(revision.entry), { ...found, revision });
      if (withVersion && found.certain) answer.version = await versionOfLive(parts, revision.entry);
      return answer;
    }),

    prepareDelete: guarded(view, ({ path, ifRevision, evenIfAbsent }, { signal }) =>
      prepareDelete(path, ifRevision, signal, evenIfAbsent),
    ),

    doDelete: guarded(view, async ({ path, version, lineage }, { signal }) => {
      if (version !== 0n) checkHandedOut(view, version);
      const revision = version || (await prepareDelete(path, 0n, signal)).version;
      await writeTombstone(view, repair, {
        path,
        revision,
        lineage: version ? lineageFromWire(lineage) : undefined,
      });
      return { revision };
    }),

    look: guarded(view, async ({ path }, { signal }) => {
      if (!view.complete) throw partialView(view, "A listing could miss files");
      const request = create(ListRequestSchema, { tree: path, limit: 1 });
      for await (const [first] of listPages(view, liveFiles(lookup, request), request, signal))
        if (first) return { first };
      return {};
    }),

    async *list(request, { signal }) {
      await awaitServing(view);
      if (!view.complete && !request.partial) throw partialView(view, "A listing could miss files");
      for await (const items of listPages(view, liveFiles(lookup, request), request, signal)) {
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
