import { isWriteQuorum } from "../../core/quorum.js";
import { countZones, type Zoned } from "../../core/zone.js";
import type { Assessment, ClusterView, StoreView } from "./messages.js";
import { count } from "./wording.js";

export const NO_LEADER = danger("No leader", "This nameserver knows of none. Without one, nothing can be written.");

export function unknown(reason: string): Assessment {
  return { level: "unknown", title: "Safety unknown", reason };
}

/** The cluster's worst problem, or "safe" if it has none. */
export function assess(cluster: ClusterView): Assessment {
  return (
    findOutage(cluster) ?? findShortage(cluster) ?? findReplacement(cluster) ?? findWeakness(cluster) ?? safe(cluster)
  );
}

function findOutage(cluster: ClusterView): Assessment | undefined {
  const { problem, complete, quorum, shortfall } = cluster;
  const [up, silent] = [countStores(cluster, "up"), countStores(cluster, "silent")];
  if (problem) return danger("Not serving", `The leader refuses: ${problem}.`);
  const missing = countStores(cluster, "away", "lost", "registering", "refused");
  if (!complete && missing > 0)
    return danger(
      "Partial view",
      `Files may be missing or out of date while ${count(missing, "store is", "stores are")} absent.`,
    );
  if (shortfall.unavailable > 0)
    return danger(
      "Files are unavailable",
      `${count(shortfall.unavailable, "file is", "files are")} only on stores that are away.`,
    );
  if (shortfall.ruined > 0)
    return danger("Files are damaged", `${count(shortfall.ruined, "file has", "files have")} no sound copy.`);
  if (!complete || up < quorum)
    return danger("Too few stores", `Writing takes ${count(quorum, "store")}, and ${count(up, "is", "are")} up.`);
  const zones = countZones(cluster.stores.filter(({ state }) => state === "up").map(zoneOf));
  if (cluster.zoneQuorum && zones < quorum)
    return danger("Too few zones", `Writing takes ${count(quorum, "zone")}, and ${count(zones, "is", "are")} up.`);
  // The leader still counts the copies on silent stores, so a file may have fewer than it reports.
  if (silent > 0 && copiesInDoubt(cluster) >= fewestCopies(cluster))
    return danger("Files may be unavailable", `${count(silent, "store does", "stores do")} not answer.`);
  return undefined;
}

function findShortage(cluster: ClusterView): Assessment | undefined {
  const { replicas, shortfall } = cluster;
  const silent = countStores(cluster, "silent");
  const fewest = fewestCopies(cluster);
  const reasons = [];
  if (shortfall.entries > 0) {
    const short = `${count(shortfall.entries, "entry has", "entries have")} fewer than ${replicas} sound copies`;
    reasons.push(fewest < replicas - 1 ? `${short}; the worst has ${fewest}.` : `${short}.`);
  }
  if (silent > 0) reasons.push(`${count(silent, "store does", "stores do")} not answer.`);
  if (reasons.length === 0) return undefined;
  return fewest - copiesInDoubt(cluster) <= 1
    ? danger("Data is at risk", reasons.join(" "))
    : degraded("Degraded", reasons.join(" "));
}

function findReplacement({ stores }: ClusterView): Assessment | undefined {
  const store = stores.find(({ warning }) => warning);
  return (
    store && degraded("A disk may be missing", `The store at ${store.address} is new, where another kept its files.`)
  );
}

/** Problems that remain when every entry has all its copies: new files will get fewer, or the replica count is 1. */
function findWeakness({ stores, replicas, quorum, zoneQuorum }: ClusterView): Assessment | undefined {
  const up = stores.filter(({ state }) => state === "up");
  const withRoom = up.filter(({ freeBytes }) => freeBytes > 0);
  const roomy = withRoom.length;
  const writable = isWriteQuorum(withRoom.map(zoneOf), { size: quorum, byZone: zoneQuorum });
  const consequence = !writable ? "writes fail" : `new files get ${roomy} of their ${replicas} copies`;
  if (up.length < replicas) return degraded("Too few stores", `With ${count(up.length, "store")} up, ${consequence}.`);
  if (roomy < replicas || !writable)
    return degraded("Out of space", `With ${count(up.length - roomy, "store")} full, ${consequence}.`);
  const zones = countZones(up.map(zoneOf));
  if (zoneQuorum && zones < replicas)
    return degraded("Too few zones", `With ${count(zones, "zone")} up, some copies of each file share one.`);
  if (replicas === 1) return degraded("No redundancy", "The cluster keeps one copy of each file.");
  return undefined;
}

function safe(cluster: ClusterView): Assessment {
  const { files, replicas } = cluster;
  const copies = files === 0 ? `There are no files yet; each will get ${replicas}` : `Every file has ${replicas} sound`;
  const missing = countStores(cluster, "away", "gone", "refused");
  const aside = missing > 0 ? `, though ${count(missing, "store is", "stores are")} missing` : "";
  return { level: "safe", title: "Data is safe", reason: `${copies} copies${aside}.` };
}

/** The most copies of one file that may be on silent stores. */
function copiesInDoubt({ stores, zoneQuorum, rebalance, replicas, quorum }: ClusterView): number {
  const silent = stores.filter(({ state }) => state === "silent");
  const zones = countZones(silent.map(zoneOf));
  if (!zoneQuorum || zones >= quorum) return silent.length;
  const counted = stores.filter(({ state }) => state === "up" || state === "silent");
  const isSpread = rebalance.poorlySpread === 0 && countZones(counted.map(zoneOf)) >= replicas;
  return isSpread ? zones : Math.min(silent.length, replicas - quorum + zones);
}

function zoneOf({ zone }: StoreView): Zoned {
  return { zone: zone || undefined };
}

function fewestCopies({ shortfall, replicas }: ClusterView): number {
  return shortfall.worst[0]?.soundCopies ?? (shortfall.entries > 0 ? replicas - 1 : replicas);
}

function countStores({ stores }: ClusterView, ...states: string[]): number {
  return stores.filter(({ state }) => states.includes(state)).length;
}

function danger(title: string, reason: string): Assessment {
  return { level: "danger", title, reason };
}

function degraded(title: string, reason: string): Assessment {
  return { level: "degraded", title, reason };
}
