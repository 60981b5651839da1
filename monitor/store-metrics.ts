import type { Registry } from "prom-client";
import type { StatsResponse } from "../proto/gen/cairn/v1/filestore_pb.js";
import { addMetric, type MetricDefinition } from "./metric-definition.js";

const METRICS: MetricDefinition<StatsResponse>[] = [
  ["cairn_store_used_bytes", "What the store's files take, with their history.", ({ disk }) => disk?.usedBytes],
  ["cairn_store_live_bytes", "What its live files take.", ({ disk }) => disk && disk.usedBytes - disk.keptBytes],
  ["cairn_store_kept_bytes", "What only history refers to.", ({ disk }) => disk?.keptBytes],
  ["cairn_store_free_bytes", "What new files may still take.", ({ disk }) => disk?.freeBytes],
  ["cairn_store_files", "Copies of files on the store.", ({ files }) => files],
  ["cairn_store_tombstones", "Tombstones on the store.", ({ tombstones }) => tombstones],
  ["cairn_store_damaged_files", "Copies that are known to be damaged.", ({ damaged }) => damaged],
  [
    "cairn_store_written_bytes_total",
    "Content taken in, from clients and other stores.",
    (stats) => stats.bytesWritten,
  ],
  ["cairn_store_read_bytes_total", "Content sent to readers, other stores among them.", (stats) => stats.bytesRead],
];

export function addStoreMetrics(registry: Registry, stores: readonly StatsResponse[]): void {
  for (const [name, help, read] of METRICS)
    addMetric(
      registry,
      name,
      help,
      stores.map((stats) => [{ store: stats.storeId }, read(stats)]),
    );
}
