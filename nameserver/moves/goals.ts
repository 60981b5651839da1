import { countZones } from "../../core/zone.js";
import { Usage } from "../placement/fullness.js";
import type { Cluster } from "../view/leader-view.js";

/** A reason to move copies. */
export interface Goal {
  readonly name: "drain" | "spread" | "even";
  /** Cheap, and true whenever a move could serve it. */
  readonly isOpen: () => boolean;
  /** A lazy walk over the paths whose moves might serve it. */
  readonly paths: () => Iterator<string>;
  /** How long to rest, for each path, after a walk that moved nothing. */
  readonly restMsPerPath: number;
}

/** The most urgent first. */
export function goalsOf(cluster: Cluster): Goal[] {
  return [
    {
      name: "drain",
      isOpen: () => cluster.namespace.drainingCount > 0,
      paths: () => cluster.namespace.draining(),
      restMsPerPath: 0.05,
    },
    {
      name: "spread",
      isOpen: () => countPoorlySpread(cluster) > 0,
      paths: () => cluster.namespace.inFewerZonesThan(zonesWanted(cluster)),
      restMsPerPath: 0.2,
    },
    {
      name: "even",
      isOpen() {
        const { staying, even } = new Usage(cluster.registered);
        return staying.length > cluster.replicas && !even;
      },
      paths: () => cluster.namespace.filePaths(),
      restMsPerPath: 0.5,
    },
  ];
}

export function countPoorlySpread(cluster: Cluster): number {
  return cluster.namespace.countInFewerZonesThan(zonesWanted(cluster));
}

function zonesWanted({ registered, replicas }: Cluster): number {
  return Math.min(replicas, countZones(registered.filter(({ draining }) => !draining)));
}
