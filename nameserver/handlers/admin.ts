import type { MessageInitShape } from "@bufbuild/protobuf";
import { CairnError } from "../../core/errors.js";
import { siteOf } from "../../core/zone.js";
import { diskToWire, oracleStateToWire } from "../../proto/convert.js";
import type { NameServer, StoreStatusSchema } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Handlers } from "../../rpc/service.js";
import type { CollectionSchedule } from "../collection/schedule.js";
import type { Drains } from "../moves/drain.js";
import type { Rebalancer } from "../moves/rebalancer.js";
import type { Repair } from "../repair/repair.js";
import type { ReplicaChange } from "../roster/replica-change.js";
import type { ZonePromise } from "../roster/zone-promise.js";
import { replacementWarning } from "../roster/admission.js";
import { declareLost } from "../roster/declare-lost.js";
import type { Vouching } from "../roster/vouching.js";
import type { LeaderView } from "../view/leader-view.js";
import { describeProblem } from "../view/serving.js";
import { fsck, measureShortfall } from "./fsck.js";

export type AdminHandlers = Pick<
  Handlers<typeof NameServer>,
  "standBy" | "status" | "collect" | "fsck" | "forget" | "drain"
>;

export interface AdminParts {
  readonly collection: CollectionSchedule;
  readonly repair: Repair;
  readonly rebalancer: Rebalancer;
  readonly drains: Drains;
  readonly replicaChange: ReplicaChange;
  readonly zonePromise: ZonePromise;
  readonly vouching: Vouching;
}

export function adminHandlers(
  view: LeaderView,
  { collection, repair, rebalancer, drains, replicaChange, zonePromise, vouching }: AdminParts,
  address: string,
): AdminHandlers {
  const { znodes } = view;
  return {
    standBy(standby) {
      view.standbys.note(standby);
      const members = view.members.all;
      // A feed's inventory would compete with the one that the leader is waiting for.
      const stores = members.every(({ registered }) => registered) ? members : [];
      return {
        state: oracleStateToWire(znodes.state),
        stores: Object.fromEntries(stores.map(({ id, address }) => [id, address])),
      };
    },

    status({ shortfallUpTo }) {
      if (!view.lease.valid) throw new CairnError("unavailable", "The leader cannot confirm that it still leads.");
      const { namespace } = view;
      return {
        leader: address,
        state: oracleStateToWire(znodes.state),
        complete: view.complete,
        files: BigInt(namespace.files),
        unavailable: BigInt(namespace.unavailableCount),
        fragile: BigInt(namespace.fragileCount),
        missingCopies: BigInt(namespace.missingCopies),
        collection: collection.progress,
        tombstones: BigInt(namespace.tombstones),
        underReplicated: BigInt(namespace.underReplicatedCount),
        lastVersion: view.versions.last,
        shortfall: shortfallUpTo === undefined ? undefined : measureShortfall(view, shortfallUpTo),
        stores: describeStores(view),
        standbys: view.standbys.describe(view.members.registeredIds),
        replicaChange: replicaChange.progress,
        zoneBlocker: zonePromise.blocker,
        collectionBlocker: collection.blocker,
        repair: repair.status,
        rebalance: rebalancer.status,
        problem: view.gates.problem === undefined ? undefined : describeProblem(view.gates.problem),
      };
    },

    fsck: (_, { signal }) => fsck(view, signal),

    forget: ({ storeId, preview }) => declareLost(view, vouching, storeId, preview),

    drain: (request) => drains.serve(request),

    async collect() {
      const result = await collection.collectNow();
      if (typeof result === "string") return { minver: znodes.minver, blocker: result };
      const { minver, tombstones, outdatedCopies, files } = result;
      return { minver, tombstones: BigInt(tombstones), outdatedCopies: BigInt(outdatedCopies), files: BigInt(files) };
    },
  };
}

function describeStores(view: LeaderView): MessageInitShape<typeof StoreStatusSchema>[] {
  const { all, absentees } = view.members;
  const { roster } = view.znodes;
  const { stores, lost, sites = [], draining = [], drained = [] } = roster;
  const others = [...absentees].flatMap(([id, { forgotten }]) => (forgotten ? [] : id));
  return [...new Set([...stores, ...draining, ...sites.map(({ id }) => id), ...others])].map((id) => {
    const member = all.find((candidate) => candidate.id === id);
    if (member) {
      const { address, registered, files, disk, zone, draining } = member;
      const state = member.stopping ? "stopped" : registered ? "up" : "registering";
      const warning = replacementWarning(view, member);
      const use = {
        files: BigInt(files - view.namespace.hiddenOn(member)),
        disk: diskToWire(disk),
        problem: disk.problem,
      };
      return { id, address, state, ...use, zone, draining, warning };
    }
    const site = siteOf(roster, id);
    const { address = site?.address, problem } = absentees.get(id) ?? {};
    if (drained.includes(id)) return { id, address, state: "drained" };
    const state = problem ? "refused" : lost.includes(id) ? "lost" : stores.includes(id) ? "away" : "gone";
    return { id, address, state, problem, zone: site?.zone, draining: draining.includes(id) };
  });
}
