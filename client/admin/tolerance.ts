// What a cluster can lose at this moment, and what it lacks. `admin status` and the status page share it.
import { ignore } from "../../core/async.js";
import { isWriteQuorum, promisedQuorum, type Quorum, reachesEveryFile } from "../../core/quorum.js";
import { countZones, groupByZone } from "../../core/zone.js";
import { oracleStateFromWire } from "../../proto/convert.js";
import type { StatsResponse } from "../../proto/gen/cairn/v1/filestore_pb.js";
import type { StatusResponse } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Peers } from "../../rpc/peers.js";
import type { UnaryOptions } from "../../rpc/transport.js";

/** The leader's status, and the stats of those of its stores that answered, by their ids. */
export interface ClusterSnapshot {
  readonly status: StatusResponse;
  readonly stats: ReadonlyMap<string, StatsResponse>;
}

export interface Tolerance {
  /** How many more stores can fail at once, whichever they are, with every call still working after a failover. */
  readonly stores: number;
  /** Likewise for whole zones. */
  readonly zones: number;
  /** Both, as the end of "It can lose". */
  readonly summary: string;
  /** What is down, or was never there, in words. */
  readonly missing: readonly string[];
  /** Why writes fail already, in words, if they do. */
  readonly writeBlocker?: string;
}

interface Store {
  readonly id: string;
  readonly address: string;
  readonly zone?: string;
  readonly state: string;
  readonly unwritable?: boolean;
}

/** The leader counts a dead store's copies until it has missed two heartbeats, so each store is asked as well. */
export async function probeStores(
  peers: Peers,
  status: StatusResponse,
  options: UnaryOptions,
): Promise<ClusterSnapshot> {
  const probes = status.stores
    .filter(({ state }) => state === "up")
    .map(async ({ id, address }) => {
      const stats = await peers.store(address).stats({}, options).catch(ignore);
      return stats?.storeId === id ? [[id, stats] as const] : [];
    });
  return { status, stats: new Map((await Promise.all(probes)).flat()) };
}

/** The leader's word for it, or "silent" if the leader takes it to be up and it does not answer. */
export function stateOf({ id, state }: Pick<Store, "id" | "state">, { stats }: ClusterSnapshot): string {
  return state === "up" && !stats.has(id) ? "silent" : state;
}

export function toleranceOf(snapshot: ClusterSnapshot): Tolerance {
  const { status } = snapshot;
  const seen = oracleStateFromWire(status.state);
  const roster = { ...seen, stores: seen.storeIds };
  const stores = status.stores
    .filter(({ state }) => state !== "drained")
    .map((store): Store => ({
      ...store,
      zone: store.zone || undefined,
      state: stateOf(store, snapshot),
      unwritable: store.disk?.unwritable,
    }));
  const up = stores.filter(({ state }) => state === "up");

  const isSound = status.complete && !status.fragile;
  const worksWithout = (failed: readonly Store[]): boolean => {
    const left = up.filter((store) => !failed.includes(store));
    const ids = left.map(({ id }) => id);
    const writable = left.filter(({ unwritable }) => !unwritable);
    return isSound && reachesEveryFile(roster, ids) && isWriteQuorum(writable, promisedQuorum(roster));
  };
  const mostOf = (...orders: Store[][][]): number => {
    const firstFatal = (order: Store[][]): number =>
      order.findIndex((_, last) => !worksWithout(order.slice(0, last + 1).flat()));
    return Math.max(0, Math.min(...orders.map(firstFatal)));
  };
  // The worst failures either empty the small zones, or touch the zones that are still whole, or take the large ones.
  const smallestFirst = groupByZone(up).sort((a, b) => a.length - b.length);
  const isWhole = (zone: Store[]): boolean =>
    !stores.some(({ id, zone: name, state }) => state !== "up" && roster.stores.includes(id) && name === zone[0]?.zone);
  const wholeFirst = smallestFirst.toSorted((a, b) => Number(isWhole(b)) - Number(isWhole(a)));
  const oneByOne = (order: Store[]): Store[][] => [...new Set([...order, ...up])].map((store) => [store]);
  const writableFirst = up.filter(({ unwritable }) => !unwritable);
  const canLose = {
    stores: mostOf(
      oneByOne(writableFirst),
      oneByOne(smallestFirst.flat()),
      oneByOne(wholeFirst.flatMap((zone) => zone.slice(0, 1))),
    ),
    zones: mostOf(smallestFirst.toReversed(), wholeFirst),
  };
  const sharesZones = smallestFirst.some((zone) => zone.length > 1);
  return {
    ...canLose,
    summary: summarize(canLose, sharesZones),
    missing: findMissing(status, stores),
    writeBlocker: findWriteBlocker(writableFirst, promisedQuorum(roster)),
  };
}

function findWriteBlocker(writable: readonly Store[], quorum: Quorum): string | undefined {
  if (isWriteQuorum(writable, quorum)) return undefined;
  const [count, unit] = quorum.byZone ? [countZones(writable), "zone"] : [writable.length, "store"];
  return `a write needs ${quorum.size} ${unit}${quorum.size === 1 ? "" : "s"}, and ${count} can take one`;
}

function summarize({ stores, zones }: Pick<Tolerance, "stores" | "zones">, sharesZones: boolean): string {
  const any = (count: number, unit: string): string => (count === 1 ? `any one ${unit}` : `any ${count} ${unit}s`);
  if (stores === 0) return "nothing more";
  if (!sharesZones) return any(stores, "store");
  return zones === 0 ? `${any(stores, "store")}, but not a whole zone` : any(zones, "zone");
}

function findMissing({ standbys, zoneBlocker, fragile }: StatusResponse, stores: readonly Store[]): string[] {
  const name = ({ id, address }: Store): string => (address ? `${id} at ${address}` : id);
  const down = groupByZone(stores).flatMap((zone) => {
    const absent = zone.filter(({ state }) => state !== "up");
    const { zone: zoneName } = zone[0] ?? {};
    if (zoneName === undefined || absent.length < zone.length) return absent.map((store) => `the store ${name(store)}`);
    return `the zone ${zoneName} (${absent.map(name).join(", ")})`;
  });
  return [
    ...down,
    ...(fragile ? [`a quorum of sound copies of ${fragile} ${fragile === 1n ? "file" : "files"}`] : []),
    ...(zoneBlocker ? [`a quorum of zones: ${zoneBlocker}`] : []),
    ...(standbys.length === 0 ? ["a standby nameserver"] : []),
  ];
}
