// What the doctor makes of what it has seen. No I/O.
import type { StoreStatus } from "../../../client/admin/admin.js";
import { remarksOn } from "../../../client/admin/remarks.js";
import { durationText } from "../../../core/values/duration.js";
import { groupByZone } from "../../../core/zone.js";
import { count, showSize, showTime } from "../../terminal/output.js";

const DAY_MS = 86_400_000;
const RENEW_WITHIN_MS = 30 * DAY_MS;
const TOLERATED_SKEW_MS = 2000;
const LEAST_DESCRIPTORS = 8192;
const TOLERATED_WASTE = 1 / 3;

export interface Finding {
  readonly check: string;
  readonly level: "ok" | "warning" | "problem";
  readonly message: string;
  readonly remedy?: string;
}

/** What one server has shown of itself. Whatever could not be found out is missing. */
export interface Sighting {
  readonly address: string;
  readonly role: "ZooKeeper server" | "nameserver" | "store";
  readonly nameFailure?: string;
  readonly portFailure?: string;
  /** Why it answers no call, though its port is open. */
  readonly callFailure?: string;
  readonly certificateExpiresMs?: number;
  readonly release?: string;
  /** How far its clock is ahead of this machine's, at the least. */
  readonly skewMs?: number;
  readonly descriptorLimit?: number;
  readonly disk?: string;
}

type Trouble = readonly [level: "warning" | "problem", message: string, remedy: string];

/** One finding for each trouble, or else one that says what is well. None if nothing could be checked. */
export function findingsOf(check: string, checked: number, well: string, troubles: readonly Trouble[]): Finding[] {
  if (troubles.length > 0) return troubles.map(([level, message, remedy]) => ({ check, level, message, remedy }));
  return checked > 0 ? [{ check, level: "ok", message: well }] : [];
}

export function judgeServers(all: readonly Sighting[], nowMs: number): Finding[] {
  /** Judges each server that has shown the field. */
  function each<Field extends keyof Sighting>(
    check: string,
    field: Field,
    well: string,
    judge: (value: NonNullable<Sighting[Field]>, server: string) => Trouble | false,
    checked = all.filter((sighting) => sighting[field] !== undefined).length,
  ): Finding[] {
    const troubles = all.flatMap((sighting) => {
      const value = sighting[field];
      const trouble = value !== undefined && judge(value, `the ${sighting.role} at ${sighting.address}`);
      return trouble ? [trouble] : [];
    });
    return findingsOf(check, checked, well, troubles);
  }
  const named = all.filter(({ nameFailure }) => nameFailure === undefined).length;
  return [
    ...each(
      "names",
      "nameFailure",
      "Every server's name resolves here.",
      (cause, server) => [
        "problem",
        `The name of ${server} does not resolve here (${cause}).`,
        "Add it to DNS or to /etc/hosts, on every machine and every client.",
      ],
      all.length,
    ),
    ...each(
      "ports",
      "portFailure",
      `${count(named, "server")} can be reached from here.`,
      (cause, server) => [
        "problem",
        `Nothing answers for ${server} (${cause}).`,
        cause === "ECONNREFUSED"
          ? "Start it, or read in its log why it has stopped. Check too that its name leads to the right machine."
          : "Check that its machine is up, and that no firewall drops that port.",
      ],
      named,
    ),
    ...each("calls", "callFailure", "", (cause, server) => [
      "problem",
      `A call to ${server} failed: ${cause}`,
      "Check that it has the same secret and authority as the others, and a certificate for that name.",
    ]),
    ...each(
      "certificates",
      "certificateExpiresMs",
      `None expires within ${durationText(RENEW_WITHIN_MS)}.`,
      (expiresMs, server) => judgeExpiry(expiresMs, server, nowMs),
    ),
    ...each(
      "clocks",
      "skewMs",
      `All are within ${durationText(TOLERATED_SKEW_MS)} of this machine's.`,
      (skewMs, server) =>
        Math.abs(skewMs) > TOLERATED_SKEW_MS && [
          "warning",
          `The clock of ${server} is ${Math.round(Math.abs(skewMs) / 1000)} s ${skewMs > 0 ? "ahead of" : "behind"} this machine's.`,
          'Keep both in time, as with "timedatectl set-ntp true". Tokens, links and the times in history go by them.',
        ],
    ),
    ...each(
      "descriptors",
      "descriptorLimit",
      `Every server may open ${LEAST_DESCRIPTORS} files or more.`,
      (limit, server) =>
        limit < LEAST_DESCRIPTORS && [
          "warning",
          `Only ${limit} files and connections are allowed to ${server}.`,
          'Restart it with LimitNOFILE=65536 in its unit, or after "ulimit -n 65536".',
        ],
    ),
    ...judgeDisks(all),
    ...judgeReleases(all),
  ];
}

export function judgeExpiry(expiresMs: number, holder: string, nowMs: number): Trouble | false {
  const hasExpired = expiresMs <= nowMs;
  return (
    expiresMs - nowMs < RENEW_WITHIN_MS && [
      hasExpired ? "problem" : "warning",
      `The certificate of ${holder} ${hasExpired ? "expired" : "expires"} at ${showTime(new Date(expiresMs))}.`,
      'Make new ones, as with "cairn init PLAN --renew", copy them to the machines, and send the servers SIGHUP.',
    ]
  );
}

function groupBy(all: readonly Sighting[], field: "disk" | "release"): Map<string, string[]> {
  const groups = new Map<string, string[]>();
  for (const { [field]: value, address } of all) if (value) groups.set(value, [...(groups.get(value) ?? []), address]);
  return groups;
}

function judgeDisks(all: readonly Sighting[]): Finding[] {
  const disks = [...groupBy(all, "disk").values()];
  const troubles = disks.flatMap((stores): Trouble[] =>
    stores.length > 1
      ? [
          [
            "warning",
            `The stores at ${stores.join(", ")} share a disk, so one failure takes all their copies.`,
            'Check that each one\'s disk is mounted. Give each a disk of its own, or empty all but one with "cairn admin drain".',
          ],
        ]
      : [],
  );
  return findingsOf("disks", disks.length, "No two stores share a disk.", troubles);
}

function judgeReleases(all: readonly Sighting[]): Finding[] {
  const releases = groupBy(all, "release");
  const listed = [...releases].map(([release, servers]) => `${release} at ${servers.join(", ")}`).join("; ");
  const mixed: Trouble = [
    "warning",
    `The servers run different releases: ${listed}.`,
    "Finish the upgrade, one machine at a time.",
  ];
  return findingsOf(
    "releases",
    releases.size,
    `Every server runs ${[...releases.keys()].join()}.`,
    releases.size > 1 ? [mixed] : [],
  );
}

export function judgeStores(stores: readonly StoreStatus[], replicas: number): Finding[] {
  const inService = stores.filter(({ state }) => state !== "drained");
  const troubles = inService.flatMap((store): Trouble[] => {
    const remarks = remarksOn(store);
    if (remarks.length > 0) return [["problem", remarks.join(" "), "The runbook has a section on it."]];
    const remedy = `Start it again. If its disk is gone for good, run "cairn admin forget ${store.id}".`;
    return store.state === "up"
      ? []
      : [["problem", `The store ${store.id} at ${store.address} is ${store.state}.`, remedy]];
  });
  if (inService.length < replicas)
    troubles.push([
      "problem",
      `There ${inService.length === 1 ? "is" : "are"} ${count(inService.length, "store")} for ${replicas} copies of each file.`,
      "Start the other machines, or add stores.",
    ]);
  return [
    ...findingsOf("stores", inService.length, `${count(inService.length, "store is", "stores are")} up.`, troubles),
    // The size of a store that is down is not known.
    ...(troubles.length > 0 ? [] : judgeZones(inService, replicas)),
  ];
}

function judgeZones(stores: readonly StoreStatus[], replicas: number): Finding[] {
  const zones = groupByZone(stores)
    .map((group) => ({
      name: group[0]?.zone ?? group[0]?.address,
      sizeBytes: group.reduce((sum, { usedBytes, freeBytes }) => sum + usedBytes + freeBytes, 0),
    }))
    .sort((a, b) => b.sizeBytes - a.sizeBytes);
  const troubles: Trouble[] = [];
  const sumFrom = (index: number): number => zones.slice(index).reduce((sum, zone) => sum + zone.sizeBytes, 0);
  // Each of the largest zones holds at most one copy of everything, and the others must hold the rest.
  const fitting = Math.min(...zones.slice(0, replicas).map((_, index) => sumFrom(index) / (replicas - index)));
  if (zones.length < replicas || zones.length === 1)
    troubles.push([
      "warning",
      `The stores are in ${count(zones.length, "zone")}, so the loss of one machine can stop the cluster.`,
      "Put stores on three machines.",
    ]);
  else if (fitting * replicas < (1 - TOLERATED_WASTE) * sumFrom(0)) {
    const [largest, smallest] = [zones[0], zones.at(-1)].map(
      (zone) => `${zone?.name} has ${showSize(zone?.sizeBytes ?? 0)}`,
    );
    const message = `The zones are very unequal: ${largest}, and ${smallest}. Only ${showSize(fitting)} of files can have each copy in another zone.`;
    troubles.push(["warning", message, "Move disks from the largest zone to the smallest, or add some there."]);
  }
  return findingsOf(
    "zones",
    zones.length,
    `The ${zones.length} zones have room for ${showSize(fitting)} of files in all.`,
    troubles,
  );
}
