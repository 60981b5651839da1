import type { Registry } from "prom-client";
import { sleep } from "../core/async.js";
import { systemClock } from "../core/runtime.js";
import type { StatusResponse } from "../proto/gen/cairn/v1/nameserver_pb.js";
import type { NameServerComponent } from "../servers/host/components.js";
import { addMetric, type MetricDefinition } from "./metric-definition.js";

const METRICS: MetricDefinition<StatusResponse>[] = [
  ["cairn_epoch", "Rises with each new leader.", ({ state }) => state?.term?.epoch],
  ["cairn_replicas", "The copies that each file should have.", ({ state }) => state?.replicas],
  ["cairn_view_complete", "1 if every acknowledged write is in the leader's sight.", ({ complete }) => complete],
  ["cairn_files", "Live files.", ({ files }) => files],
  ["cairn_tombstones", "Deletes that are not collected yet.", ({ tombstones }) => tombstones],
  [
    "cairn_under_replicated_files",
    "Files and tombstones that are short of sound copies.",
    (status) => status.shortfall?.entries ?? status.underReplicated,
  ],
  ["cairn_unavailable_files", "Files that no registered store has.", ({ unavailable }) => unavailable],

  ["cairn_repair_backlog_copies", "Copies that repair has yet to make.", ({ missingCopies }) => missingCopies],
  ["cairn_repair_copies_total", "Copies that repair has made in this term.", ({ repair }) => repair?.copiesMade],
  ["cairn_repair_bytes_total", "Bytes that repair has copied in this term.", ({ repair }) => repair?.bytesCopied],

  ["cairn_rebalance_backlog_bytes", "An estimate of what is left to move.", ({ rebalance }) => rebalance?.bytesToMove],
  ["cairn_rebalance_bytes_total", "Bytes moved between stores in this term.", ({ rebalance }) => rebalance?.bytesMoved],
  [
    "cairn_poorly_spread_files",
    "Files and tombstones in fewer zones than they could be.",
    ({ rebalance }) => rebalance?.poorlySpread,
  ],

  [
    "cairn_collection_age_seconds",
    "Since the last round of collection, or else the start of this term.",
    ({ collection }) => Number(collection?.ageMs ?? 0) / 1000,
  ],
  [
    "cairn_collection_due",
    "1 if enough versions have been used for another round.",
    ({ collection }) => collection?.due,
  ],
  [
    "cairn_collection_blocked",
    "1 if a round cannot start, or the last one failed.",
    (status) => status.collectionBlocker !== "",
  ],
  [
    "cairn_collection_rounds_total",
    "Rounds of collection completed in this term.",
    ({ collection }) => collection?.rounds,
  ],
];

const STORE_STATES = ["up", "registering", "stopped", "away", "lost", "gone", "drained", "refused"];

const WRITES_IN_FLIGHT_MS = 500;

/**
 * The leader's status; it fails on a standby. If entries are short of copies, it asks again a moment later, so as not
 * to count writes that were merely in flight.
 */
export async function leaderStatusOf(nameserver: NameServerComponent): Promise<StatusResponse> {
  const first = await nameserver.status();
  if (first.underReplicated === 0n) return first;
  await sleep(systemClock, WRITES_IN_FLIGHT_MS);
  return nameserver.status({ shortfallUpTo: first.lastVersion });
}

/** Only the leader has these, so that a cluster has one sample of each. */
export function addLeaderMetrics(registry: Registry, status: StatusResponse): void {
  for (const [name, help, read] of METRICS) addMetric(registry, name, help, [[{}, read(status)]]);
  const { stores, standbys } = status;
  const inState = (state: string): number => stores.filter((store) => store.state === state).length;
  addMetric(
    registry,
    "cairn_stores",
    "Stores, as the leader sees them.",
    STORE_STATES.map((state) => [{ state }, inState(state)]),
  );
  const warm = standbys.filter((standby) => standby.warm).length;
  addMetric(registry, "cairn_standbys", "Standbys, by whether they mirror every registered store.", [
    [{ state: "warm" }, warm],
    [{ state: "cold" }, standbys.length - warm],
  ]);
}
