import { countZones } from "../../core/zone.js";
import { Balance } from "../placement/fullness.js";
import type { LeaderView } from "../view/leader-view.js";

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
export function goalsOf(view: LeaderView): Goal[] {
  return [
    {
      name: "drain",
      isOpen: () => view.namespace.drainingCount > 0,
      paths: () => view.namespace.draining(),
      restMsPerPath: 0.05,
    },
    {
      name: "spread",
      isOpen: () => countPoorlySpread(view) > 0,
      paths: () => view.namespace.inFewerZonesThan(zonesWanted(view)),
      restMsPerPath: 0.2,
    },
    {
      name: "even",
      isOpen() {
        const { staying, even } = new Balance(view.members.registered);
        return staying.length > view.replicas && !even;
      },
      paths: () => view.namespace.filePaths(),
      restMsPerPath: 0.5,
    },
  ];
}

export function countPoorlySpread(view: LeaderView): number {
  return view.namespace.countInFewerZonesThan(zonesWanted(view));
}

function zonesWanted({ members: { registered }, replicas }: LeaderView): number {
  return Math.min(replicas, countZones(registered.filter(({ draining }) => !draining)));
}
