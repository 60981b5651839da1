import { copyingOf } from "../../client/admin/admin.js";
import { diskFromWire } from "../../proto/convert.js";
import type { StatsResponse } from "../../proto/gen/cairn/v1/filestore_pb.js";
import type { StatusResponse } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Totals } from "./history.js";
import type { ClusterView } from "./messages.js";

/** The leader's status, and the stats of those of its stores that answered, by their ids. */
export interface ClusterSnapshot {
  readonly status: StatusResponse;
  readonly stats: ReadonlyMap<string, StatsResponse>;
}

export function viewOf({ status, stats }: ClusterSnapshot): ClusterView {
  const { leader, complete, problem, replicaChange, state, shortfall, collection } = status;
  return {
    ...{ leader, complete, problem, replicaChange },
    epoch: String(state?.term?.epoch),
    replicas: state?.replicas ?? 0,
    quorum: state?.quorum ?? 0,
    files: Number(status.files),
    tombstones: Number(status.tombstones),
    standbys: status.standbys.map(({ address, warm }) => ({ address, warm })),
    stores: status.stores.map(({ id, address, state, zone, draining, problem, files, disk }) => ({
      ...{ id, address, zone, draining, problem },
      state: state === "stopped" || (state === "up" && !stats.has(id)) ? "silent" : state,
      files: Number(files),
      ...diskFromWire(stats.get(id)?.disk ?? disk),
    })),
    shortfall: {
      entries: Number(shortfall?.entries ?? status.underReplicated),
      unavailable: Number(status.unavailable),
      ruined: Number(shortfall?.ruined ?? 0),
      worst: (shortfall?.worst ?? []).map(({ path, tombstone, soundCopies, damagedCopies }) => ({
        path,
        tombstone,
        soundCopies,
        damagedCopies,
      })),
    },
    ...copyingOf(status),
    collection: {
      blocker: status.collectionBlocker,
      due: collection?.due ?? false,
      last: collection?.rounds
        ? {
            ageMs: Number(collection.ageMs),
            tombstones: Number(collection.tombstones),
            outdatedCopies: Number(collection.outdatedCopies),
          }
        : undefined,
    },
  };
}

export function totalsOf(snapshot: ClusterSnapshot | undefined): Totals {
  const stores = [...(snapshot?.stats.values() ?? [])];
  const { state, repair, rebalance } = snapshot?.status ?? {};
  const ofTerm = (bytes?: bigint): Map<string, number> => new Map(state ? [[state.termId, Number(bytes ?? 0)]] : []);
  return {
    written: new Map(stores.map(({ runId, bytesWritten }) => [runId, Number(bytesWritten)])),
    read: new Map(stores.map(({ runId, bytesRead }) => [runId, Number(bytesRead)])),
    repaired: ofTerm(repair?.bytesCopied),
    moved: ofTerm(rebalance?.bytesMoved),
  };
}
