import { isWriteQuorum } from "../../core/quorum.js";
import { countZones, type Zoned } from "../../core/zone.js";
import type { Assessment, ClusterView, StoreView } from "./messages.js";
import { count } from "./wording.js";

const RESTART = "Start the machine or the store again.";
const FORGET = 'If its disk is gone for good, start a new store, and run "cairn admin forget" for the old one.';
const ADD_STORE = "Start the stores that are down, or add one.";
const NAMED_STORES = 3;

export const NO_LEADER = danger(
  "No leader",
  "No nameserver is in charge, so nothing can be read or written.",
  'A standby takes over within seconds. If none does, check that most of ZooKeeper\'s servers are running; "cairn doctor" does that.',
);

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
  if (problem)
    return danger(
      "Not serving",
      `The leader refuses: ${problem}.`,
      "Nothing has been deleted. The runbook has the steps.",
    );
  const absent = nameStores(cluster, ["away", "lost", "registering", "refused"], "is", "are");
  if (!complete && absent)
    return danger(
      "Too many stores are down",
      `${absent} absent, so files may be missing or out of date.`,
      'Start them again. Only if their disks are gone for good, declare them lost with "cairn admin forget".',
    );
  if (shortfall.unavailable > 0)
    return danger(
      "Files are unavailable",
      `${count(shortfall.unavailable, "file is", "files are")} only on stores that are away.`,
      'Start those stores again. "cairn admin fsck" names the files.',
    );
  if (shortfall.ruined > 0)
    return danger(
      "Files are damaged",
      `${count(shortfall.ruined, "file has", "files have")} no sound copy.`,
      'Restore each from its history or a backup, and run "cairn admin scrub" to check the rest.',
    );
  if (!complete || up < quorum)
    return danger(
      "Too few stores",
      `Writing takes ${count(quorum, "store")}, and ${count(up, "is", "are")} up.`,
      ADD_STORE,
    );
  const zones = countZones(cluster.stores.filter(({ state }) => state === "up").map(zoneOf));
  if (cluster.zoneQuorum && zones < quorum)
    return danger(
      "Too few zones",
      `Writing takes ${count(quorum, "zone")}, and ${count(zones, "is", "are")} up.`,
      "Start the machines that are down.",
    );
  // The leader still counts the copies on silent stores, so a file may have fewer than it reports.
  if (silent > 0 && copiesInDoubt(cluster) >= fewestCopies(cluster))
    return danger("Files may be unavailable", `${nameStores(cluster, ["silent"], "does", "do")} not answer.`, RESTART);
  return undefined;
}

function findShortage(cluster: ClusterView): Assessment | undefined {
  const { replicas, shortfall } = cluster;
  const silent = nameStores(cluster, ["silent"], "does", "do");
  const away = nameStores(cluster, ["away", "gone", "refused"], "is", "are");
  const fewest = fewestCopies(cluster);
  const reasons = [];
  if (silent) reasons.push(`${silent} not answer.`);
  if (shortfall.entries > 0) {
    if (away) reasons.push(`${away} down.`);
    const short = `${count(shortfall.entries, "file or revision has", "files and revisions have")} fewer than ${replicas} sound copies`;
    reasons.push(fewest < replicas - 1 ? `${short}; the worst has ${fewest}.` : `${short}.`);
  }
  if (reasons.length === 0) return undefined;
  const roomy = cluster.stores.filter(({ state, freeBytes }) => state === "up" && freeBytes > 0).length;
  const copying =
    roomy >= replicas
      ? "They are being copied; keep every store running until that ends."
      : "Add a store, or free some space.";
  const remedy = silent || away ? `${RESTART} ${FORGET}` : copying;
  return fewest - copiesInDoubt(cluster) <= 1
    ? danger("Data is at risk", reasons.join(" "), remedy)
    : degraded("Degraded", reasons.join(" "), remedy);
}

function findReplacement({ stores }: ClusterView): Assessment | undefined {
  const store = stores.find(({ warning }) => warning);
  return (
    store &&
    degraded(
      "A disk may be missing",
      `The store at ${store.address} is new, where another kept its files.`,
      'Check that its disk is mounted. If the disk was replaced, run "cairn admin forget" for the old store.',
    )
  );
}

/** Problems that remain when every entry has all its copies: new files will get fewer, or the replica count is 1. */
function findWeakness({ stores, replicas, quorum, zoneQuorum }: ClusterView): Assessment | undefined {
  const up = stores.filter(({ state }) => state === "up");
  const withRoom = up.filter(({ freeBytes }) => freeBytes > 0);
  const roomy = withRoom.length;
  const writable = isWriteQuorum(withRoom.map(zoneOf), { size: quorum, byZone: zoneQuorum });
  const consequence = !writable ? "writes fail" : `new files get ${roomy} of their ${replicas} copies`;
  if (up.length < replicas)
    return degraded("Too few stores", `With ${count(up.length, "store")} up, ${consequence}.`, ADD_STORE);
  if (roomy < replicas || !writable)
    return degraded(
      "Out of space",
      `With ${count(up.length - roomy, "store")} full, ${consequence}.`,
      "Add a store, or delete files and purge their history.",
    );
  const zones = countZones(up.map(zoneOf));
  if (zoneQuorum && zones < replicas)
    return degraded(
      "Too few zones",
      `With ${count(zones, "zone")} up, some copies of each file share one.`,
      "Start the machine that is down, or add one.",
    );
  if (replicas === 1)
    return degraded(
      "No redundancy",
      "The cluster keeps one copy of each file.",
      "Add stores, and start the nameservers with --replicas 3.",
    );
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

/** The start of a sentence, up to its verb. Undefined if no store is in one of the states. */
function nameStores(
  { stores }: ClusterView,
  states: readonly string[],
  singular: string,
  plural: string,
): string | undefined {
  const names = stores.filter(({ state }) => states.includes(state)).map(({ address, id }) => address || id);
  if (names.length <= 1) return names[0] && `The store ${names[0]} ${singular}`;
  const rest = names.length > NAMED_STORES ? [`${names.length - NAMED_STORES} more`] : [];
  return `The stores ${new Intl.ListFormat("en-GB").format([...names.slice(0, NAMED_STORES), ...rest])} ${plural}`;
}

function danger(title: string, reason: string, remedy: string): Assessment {
  return { level: "danger", title, reason, remedy };
}

function degraded(title: string, reason: string, remedy: string): Assessment {
  return { level: "degraded", title, reason, remedy };
}
