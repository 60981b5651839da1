import { CairnError } from "../core/errors.js";
import { diskFromWire, oracleStateFromWire } from "../proto/convert.js";
import type { Context } from "./context.js";
import { Operation } from "./operation.js";

export interface StoreStatus {
  id: string;
  address: string;
  state: string;
  files: number;
  usedBytes: number;
  freeBytes: number;
  problem?: string;
}

export interface ClusterStatus {
  leader: string;
  clusterId: string;
  epoch: bigint;
  replicas: number;
  minver: bigint;
  maxver: bigint;
  complete: boolean;
  files: number;
  tombstones: number;
  underReplicated: number;
  collectionBlocker?: string;
  problem?: string;
  stores: StoreStatus[];
}

export interface Collected {
  minver: bigint;
  tombstones: number;
  outdatedCopies: number;
  files: number;
}

export async function clusterStatus(context: Context, signal?: AbortSignal): Promise<ClusterStatus> {
  const status = await Operation.run(context, signal, (operation) =>
    operation.askLeader((leader, options) => leader.status({}, options)),
  );
  const { clusterId, epoch, replicas, minver, maxver } = oracleStateFromWire(status.state);
  return {
    leader: status.leader,
    ...{ clusterId, epoch, replicas, minver, maxver },
    complete: status.complete,
    files: Number(status.files),
    tombstones: Number(status.tombstones),
    underReplicated: Number(status.underReplicated),
    collectionBlocker: status.collectionBlocker || undefined,
    problem: status.problem || undefined,
    stores: status.stores.map(({ id, address, state, files, disk, problem }) => ({
      id,
      address,
      state,
      files: Number(files),
      ...diskFromWire(disk),
      problem: problem || undefined,
    })),
  };
}

export async function collectNow(context: Context, signal?: AbortSignal): Promise<Collected> {
  const { blocker, minver, tombstones, outdatedCopies, files } = await Operation.run(context, signal, (operation) =>
    operation.askLeader((leader, options) => leader.collect({}, { signal: options.signal })),
  );
  if (blocker) throw new CairnError("unavailable", `Nothing was collected: ${blocker}.`);
  return { minver, tombstones: Number(tombstones), outdatedCopies: Number(outdatedCopies), files: Number(files) };
}
