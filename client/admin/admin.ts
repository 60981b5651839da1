import { CairnError } from "../../core/errors.js";
import { sparedAt } from "../../core/term.js";
import { diskFromWire, oracleStateFromWire } from "../../proto/convert.js";
import type { StatusResponse } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Context } from "../connection/context.js";
import { Operation } from "../connection/operation.js";
import { probeStores, stateOf, type Tolerance, toleranceOf } from "./tolerance.js";

const PROBE_TIMEOUT_MS = 2000;

export interface StoreStatus {
  id: string;
  address: string;
  state: string;
  files: number;
  usedBytes: number;
  /** The part of `usedBytes` that only history refers to. */
  keptBytes?: number;
  freeBytes: number;
  problem?: string;
  warning?: string;
  zone?: string;
  draining: boolean;
}

export interface RebalanceStatus {
  balanced: boolean;
  bytesToMove: number;
  bytesMoved: number;
  movesUnderWay: number;
  movesMade: number;
  poorlySpread: number;
  blocker?: string;
}

export interface ClusterStatus {
  leader: string;
  clusterId: string;
  epoch: bigint;
  replicas: number;
  quorum: number;
  zoneQuorum: boolean;
  replicaChange?: string;
  minver: bigint;
  maxver: bigint;
  complete: boolean;
  files: number;
  tombstones: number;
  underReplicated: number;
  collectionBlocker?: string;
  sparedPaths: string[];
  problem?: string;
  stores: StoreStatus[];
  standbys: { address: string; stores: number; warm: boolean }[];
  repair: { copiesUnderWay: number; copiesMade: number; bytesCopied: number };
  rebalance: RebalanceStatus;
}

export interface ProbedStatus extends ClusterStatus {
  canLose: Tolerance;
}

export interface CollectionResult {
  minver: bigint;
  tombstones: number;
  outdatedCopies: number;
  files: number;
}

/** As the leader sees it. */
export async function clusterStatus(context: Context, signal?: AbortSignal): Promise<ClusterStatus> {
  return statusFromWire(await askForStatus(context, signal));
}

/** It asks the stores too, and so takes longer when one does not answer. */
export async function probedStatus(context: Context, signal?: AbortSignal): Promise<ProbedStatus> {
  const snapshot = await probeStores(context.peers, await askForStatus(context, signal), {
    signal,
    timeoutMs: PROBE_TIMEOUT_MS,
  });
  signal?.throwIfAborted();
  const status = statusFromWire(snapshot.status);
  const stores = status.stores.map((store) => ({ ...store, state: stateOf(store, snapshot) }));
  return { ...status, stores, canLose: toleranceOf(snapshot) };
}

function askForStatus(context: Context, signal: AbortSignal | undefined): Promise<StatusResponse> {
  return Operation.run(context, signal, (operation) =>
    operation.askLeader((leader, options) => leader.status({}, options)),
  );
}

function statusFromWire(status: StatusResponse): ClusterStatus {
  const { clusterId, epoch, replicas, quorum, zonesSince, spared, minver, maxver } = oracleStateFromWire(status.state);
  return {
    leader: status.leader,
    ...{ clusterId, epoch, replicas, quorum, minver, maxver },
    zoneQuorum: zonesSince !== undefined,
    replicaChange: status.replicaChange || undefined,
    complete: status.complete,
    files: Number(status.files),
    tombstones: Number(status.tombstones),
    underReplicated: Number(status.underReplicated),
    collectionBlocker: status.collectionBlocker || undefined,
    sparedPaths: sparedAt(minver, spared).map(({ path }) => path),
    problem: status.problem || undefined,
    stores: status.stores.map(({ id, address, state, files, disk, problem, warning, zone, draining }) => ({
      id,
      address,
      state,
      files: Number(files),
      ...diskFromWire(disk),
      problem: problem || undefined,
      warning: warning || undefined,
      zone: zone || undefined,
      draining,
    })),
    standbys: status.standbys.map(({ address, stores, warm }) => ({ address, stores, warm })),
    ...copyingOf(status),
  };
}

export function copyingOf({ repair, rebalance }: StatusResponse): Pick<ClusterStatus, "repair" | "rebalance"> {
  return {
    repair: {
      copiesUnderWay: repair?.copiesUnderWay ?? 0,
      copiesMade: Number(repair?.copiesMade ?? 0),
      bytesCopied: Number(repair?.bytesCopied ?? 0),
    },
    rebalance: {
      balanced: rebalance?.balanced ?? false,
      bytesToMove: Number(rebalance?.bytesToMove ?? 0),
      bytesMoved: Number(rebalance?.bytesMoved ?? 0),
      movesUnderWay: rebalance?.movesUnderWay ?? 0,
      movesMade: Number(rebalance?.movesMade ?? 0),
      poorlySpread: Number(rebalance?.poorlySpread ?? 0),
      blocker: rebalance?.blocker || undefined,
    },
  };
}

export async function collectNow(context: Context, signal?: AbortSignal): Promise<CollectionResult> {
  const { blocker, minver, tombstones, outdatedCopies, files } = await Operation.run(context, signal, (operation) =>
    operation.askLeader((leader, options) => leader.collect({}, { signal: options.signal })),
  );
  if (blocker) throw new CairnError("unavailable", `Nothing was collected: ${blocker}.`);
  return { minver, tombstones: Number(tombstones), outdatedCopies: Number(outdatedCopies), files: Number(files) };
}

export interface Finding {
  problem: string;
  path?: string;
  tombstone?: boolean;
  soundCopies?: number;
  damagedCopies?: number;
  /** With a path, it names the hidden entry that is meant, such as a kept revision of that path. */
  detail?: string;
}

/** Streams the leader's fsck findings. After a failover it starts again from the beginning, so some may repeat. */
export async function* findProblems(context: Context, signal?: AbortSignal): AsyncGenerator<Finding> {
  const operation = new Operation(context, signal);
  try {
    for (;;) {
      try {
        for await (const { findings } of operation.streamFromLeader((leader, call) =>
          leader.fsck({}, { signal: call }),
        ))
          for (const { problem, path, tombstone, soundCopies, damagedCopies, detail } of findings)
            yield path
              ? { problem, path, tombstone, soundCopies, damagedCopies, detail: detail || undefined }
              : { problem, detail };
        return;
      } catch (error) {
        await operation.pauseAfter(error);
      }
    }
  } finally {
    operation.end();
  }
}

export interface ForgetImpact {
  onRoster: boolean;
  partial: boolean;
  unavailableFiles: number;
  unavailablePaths: string[];
  stillAwaited: string[];
}

export async function forgetStore(
  context: Context,
  storeId: string,
  options: { preview?: boolean; signal?: AbortSignal } = {},
): Promise<ForgetImpact> {
  const { onRoster, partial, unavailableFiles, unavailablePaths, stillAwaited } = await Operation.run(
    context,
    options.signal,
    (operation) => operation.askLeader((leader, call) => leader.forget({ storeId, preview: options.preview }, call)),
  );
  return { onRoster, partial, unavailableFiles: Number(unavailableFiles), unavailablePaths, stillAwaited };
}

export interface DrainProgress {
  /** in_service, draining or drained. */
  state: string;
  entriesLeft: number;
  bytesLeft: number;
  blocker?: string;
}

/** Begins a drain unless it has begun, or cancels it, or only watches. It does not wait for the end. */
export async function drainStore(
  context: Context,
  storeId: string,
  { cancel, watch, signal }: { cancel?: boolean; watch?: boolean; signal?: AbortSignal } = {},
): Promise<DrainProgress> {
  const { state, entriesLeft, bytesLeft, blocker } = await Operation.run(context, signal, (operation) =>
    operation.askLeader((leader, call) => leader.drain({ storeId, cancel, watch }, call)),
  );
  return { state, entriesLeft: Number(entriesLeft), bytesLeft: Number(bytesLeft), blocker: blocker || undefined };
}
