import { CairnError, quote } from "../core/errors.js";
import { MAX_REPLICAS, MAX_VERSION } from "../core/limits.js";
import type { SeenState, SparedPath, StoreSite } from "../core/term.js";

export const LEADER = "/leader";
export const LOCKS = "/locks";
export const MAXVER = "/maxver";
export const MINVER = "/minver";
export const ROSTER = "/roster";
export const STANDBYS = "/standbys";
export const OWN_NODES = [LEADER, LOCKS, MAXVER, MINVER, ROSTER, STANDBYS];

const ROSTER_FORMAT = 2;
/** The first release may drop every later field but `spared` and `hasSettings`, so the roster stays open to it without those. */
const FIRST_FORMAT = 1;

/** Unlike damage, this must never be written over. */
export class NewerFormat extends CairnError {}

export interface Roster {
  readonly clusterId: string;
  /** Raised by each new leader. */
  readonly epoch: bigint;
  /** Drawn by each new leader. */
  readonly termId: string;
  /** Counts changes to `replicas`, and those to `seenPartsOf` that stores must know of. */
  readonly serial: bigint;
  readonly replicas: number;
  /** Every acknowledged entry has this many copies. It lags a replica count that is being raised. */
  readonly quorum: number;
  /** No round has left out this many stores, if that is more than `quorum`. */
  readonly formerQuorum?: number;
  /** Rule 15 (zones): present while those copies are promised to be in as many zones. It is the serial of that change. */
  readonly zonesSince?: number;
  /** Of `stores`, and of those that were written off and not forgotten. */
  readonly sites?: readonly StoreSite[];
  readonly spared?: readonly SparedPath[];
  /** Rule 17 (keep): the stores may hold settings of folders. */
  readonly hasSettings?: true;
  /** The ids of the stores that may hold data. */
  readonly stores: readonly string[];
  /** Those of `stores` that the operator has declared lost. */
  readonly lost: readonly string[];
  /** The stores that are being emptied, even those that are away and written off. Never an empty list. */
  readonly draining?: readonly string[];
  /** The stores that were emptied, and may not register. */
  readonly drained?: readonly string[];
  /** Set when a store has shown the oracle to be behind. No leader serves until the oracle is rebuilt. */
  readonly behind?: string;
}

/** What may change within a term, and stores remember. */
export function seenPartsOf(
  roster: Roster,
): Pick<SeenState, "rosterSerial" | "storeIds" | "quorum" | "zonesSince" | "sites" | "spared"> {
  const { serial: rosterSerial, stores: storeIds, quorum, zonesSince, sites, spared } = roster;
  return { rosterSerial, storeIds, quorum, zonesSince, sites, spared };
}

export function formatRoster(roster: Roster): string {
  const spared = roster.spared?.map(({ path, floor, through }) => ({ path, floor: `${floor}`, through: `${through}` }));
  return JSON.stringify({
    format: spared?.length || roster.hasSettings ? ROSTER_FORMAT : FIRST_FORMAT,
    ...roster,
    epoch: Number(roster.epoch),
    serial: Number(roster.serial),
    spared: spared?.length ? spared : undefined,
  });
}

export function parseRoster(text: string): Roster {
  const { format, clusterId, epoch, termId, serial, replicas, quorum, stores, lost, ...optional } = parseObject(text);
  const { formerQuorum, zonesSince, sites = [], spared = [], draining = [], drained = [], behind } = optional;
  if (isCount(format) && format > ROSTER_FORMAT)
    throw new NewerFormat("invalid", `${ROSTER} has format ${format}, which needs a newer release of Cairn.`);
  const valid =
    (format === FIRST_FORMAT || format === ROSTER_FORMAT) &&
    typeof clusterId === "string" &&
    typeof termId === "string" &&
    isCount(epoch) &&
    isCount(serial) &&
    isCount(replicas) &&
    isCount(quorum) &&
    quorum >= 1 &&
    quorum <= replicas &&
    replicas <= MAX_REPLICAS &&
    isTextList(stores) &&
    isTextList(lost) &&
    isTextList(draining) &&
    isTextList(drained) &&
    (formerQuorum === undefined || isCount(formerQuorum)) &&
    (zonesSince === undefined || isCount(zonesSince)) &&
    isListOf(sites, isSite) &&
    isListOf(spared, isSparedAsText) &&
    (behind === undefined || typeof behind === "string");
  if (!valid) throw unreadable(ROSTER, text, "a roster");
  return {
    clusterId,
    epoch: BigInt(epoch),
    termId,
    serial: BigInt(serial),
    replicas,
    quorum,
    stores,
    lost,
    behind,
    ...(formerQuorum !== undefined && { formerQuorum }),
    ...(zonesSince !== undefined && { zonesSince }),
    ...(sites.length > 0 && { sites }),
    ...(spared.length > 0 && {
      spared: spared.map(({ path, floor, through }) => ({ path, floor: BigInt(floor), through: BigInt(through) })),
    }),
    ...(optional.hasSettings === true && { hasSettings: true }),
    ...(draining.length > 0 && { draining }),
    ...(drained.length > 0 && { drained }),
  };
}

export function parseCounter(path: string, text: string): bigint {
  if (!/^\d{1,19}$/.test(text.trim()) || BigInt(text) > MAX_VERSION) throw unreadable(path, text, "a decimal integer");
  return BigInt(text);
}

export function formatLeader(address: string, machine: string): string {
  return `${address}\n${machine}`;
}

export function parseLeader(text: string): string {
  return text.split("\n", 1)[0]?.trim() ?? "";
}

/** How the name of a nameserver's node in /standbys begins. */
export function standbyPrefix(address: string): string {
  return `${address}-`;
}

export function parseStandby(name: string): string {
  return name.slice(0, name.lastIndexOf("-"));
}

function parseObject(text: string): Record<string, unknown> {
  try {
    return { ...(JSON.parse(text) as object) };
  } catch {
    return {};
  }
}

function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

function isTextList(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((item) => typeof item === "string");
}

function isListOf<T>(value: unknown, isItem: (fields: object) => fields is T & object): value is T[] {
  return Array.isArray(value) && value.every((item: unknown) => isItem({ ...(item as object) }));
}

function isSite(fields: object): fields is StoreSite {
  const { id, address, zone = "", replaces = "", level = 0 } = fields as Record<string, unknown>;
  return isTextList([id, address, zone, replaces]) && isCount(level);
}

function isSparedAsText(fields: object): fields is Record<keyof SparedPath, string> {
  const { path, floor, through } = fields as Record<string, unknown>;
  const versions = [floor, through];
  return typeof path === "string" && isTextList(versions) && versions.every((text) => /^\d{1,19}$/.test(text));
}

function unreadable(path: string, text: string, expected: string): CairnError {
  const found = quote(text.slice(0, 60));
  return new CairnError("invalid", `${path} holds ${found} and not ${expected}; give Cairn a chroot of its own.`);
}
