import { copyingOf } from "../../client/admin/admin.js";
import { remarksOn } from "../../client/admin/remarks.js";
import { type ClusterSnapshot, stateOf, toleranceOf } from "../../client/admin/tolerance.js";
import { diskFromWire } from "../../proto/convert.js";
import type { Totals } from "./history.js";
import type { ClusterView } from "./messages.js";

export function viewOf(snapshot: ClusterSnapshot): ClusterView {
  const { status, stats } = snapshot;
  const { leader, complete, problem, replicaChange, state, shortfall, collection } = status;
  return {
    ...{ leader, complete, problem, replicaChange },
    epoch: String(state?.term?.epoch),
    replicas: state?.replicas ?? 0,
    quorum: state?.quorum ?? 0,
    zoneQuorum: Boolean(state?.zonesSince),
    canLose: toleranceOf(snapshot),
    files: Number(status.files),
    tombstones: Number(status.tombstones),
    standbys: status.standbys.map(({ address, warm }) => ({ address, warm })),
    stores: status.stores.map(({ id, address, state, zone, draining, problem, warning, files, disk }) => ({
      ...{ id, address, zone, draining, problem, warning },
      remarks: remarksOn({ id, state, problem, warning }),
      state: state === "stopped" ? "silent" : stateOf({ id, state }, snapshot),
      files: Number(files),
      ...diskFromWire(stats.get(id)?.disk ?? disk),
    })),
    shortfall: {
      entries: Number(shortfall?.entries ?? status.underReplicated),
      unavailable: Number(status.unavailable),
      ruined: Number(shortfall?.ruined ?? 0),
      worst: (shortfall?.worst ?? []).map(({ path, detail, tombstone, soundCopies, damagedCopies }) => ({
        path,
        detail,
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
