// Whether some stores are enough for a safety rule. Each function names its question, and picks the quorum that answers
// it. There are four quorums, which differ only after the replica count has been changed:
//
//   write      The copies that a write needs now. While the count is being raised, it rises before the roster's.
//   roster     The copies that every acknowledged entry is promised to have.
//   inherited  The roster's quorum when this leader took over, before it lowered it.
//   highest    The highest that the roster's quorum has ever been.
//
// Rule 15 (zones): while the roster promises it, a quorum counts zones and not stores.

import { countZones, groupByZone, siteOf, type Zoned } from "./zone.js";

/** What a write needs. */
export interface Quorum {
  readonly size: number;
  /** The stores must be in that many zones. */
  readonly byZone: boolean;
}

/** The part of the roster that these questions need. */
export interface StoreSet {
  /** The ids of the stores that may hold data. */
  readonly stores: readonly string[];
  readonly quorum: number;
  /** No round has left out this many stores, if that is more than `quorum`. */
  readonly formerQuorum?: number;
  /** Present while `quorum` counts zones. Each such promise has its own value. */
  readonly zonesSince?: number;
  /** A store that is not among them is a zone of its own. */
  readonly sites?: readonly (Zoned & { readonly id: string })[];
}

type Promised = Omit<StoreSet, "stores">;

interface WithLost {
  /** Those of `stores` that the operator has declared lost. */
  readonly lost: readonly string[];
}

/** The roster as it is now, and as this leader found it. A term's znodes have both. */
export interface TermRosters {
  readonly roster: StoreSet & WithLost;
  readonly inheritedRoster: Promised;
}

/** Any two majorities of a file's copies share a store. */
export function quorumOf(replicas: number): number {
  return Math.floor(replicas / 2) + 1;
}

export function promisedQuorum({ quorum, zonesSince }: Promised): Quorum {
  return { size: quorum, byZone: zonesSince !== undefined };
}

export function highestQuorumOf({ quorum, formerQuorum = 0 }: Promised): number {
  return Math.max(quorum, formerQuorum);
}

/** The most stores that a round may leave out under this roster. */
export function mostLeftOut(roster: StoreSet): number {
  if (roster.zonesSince === undefined) return roster.quorum - 1;
  const largestFirst = groupByZone(sitesOf(roster, roster.stores)).sort((a, b) => b.length - a.length);
  return largestFirst.slice(0, roster.quorum - 1).flat().length;
}

function sitesOf(roster: Promised, ids: readonly string[]): Zoned[] {
  return ids.map((id) => siteOf(roster, id) ?? {});
}

export function absentFrom({ stores }: Pick<StoreSet, "stores">, present: readonly string[]): string[] {
  return stores.filter((id) => !present.includes(id));
}

/** Whatever a quorum of the stores holds, one of those that are present holds too. */
function meetsEveryQuorum(roster: Pick<StoreSet, "stores">, present: readonly string[], promised: Promised): boolean {
  return !keepsPromise(promised, absentFrom(roster, present));
}

/** Could these be the only stores with an acknowledged entry? It takes the roster's quorum. */
export function keepsPromise(roster: Promised, holders: readonly string[]): boolean {
  return isWriteQuorum(sitesOf(roster, holders), promisedQuorum(roster));
}

/** Rule 6 (acknowledge): are these different stores enough to settle a write? It takes the write quorum. */
export function isWriteQuorum(stores: readonly Zoned[], { size, byZone }: Quorum): boolean {
  return stores.length >= size && (!byZone || countZones(stores, size) >= size);
}

/** Can this cluster ever have acknowledged a write? Not while its roster is shorter than the roster's quorum. */
export function couldHaveAcknowledged({ stores, quorum }: StoreSet): boolean {
  return stores.length >= quorum;
}

/**
 * Do these stores show every write of earlier terms? It takes the inherited quorum and zones, under which those
 * were acknowledged. A quorum that this leader has lowered applies only to writes that it has seen itself.
 */
export function showsEarlierWrites({ roster, inheritedRoster }: TermRosters, present: readonly string[]): boolean {
  return meetsEveryQuorum(roster, present, inheritedRoster);
}

/** Rule 8 (partial view): are some stores absent, and all of those declared lost? Until then any might have a file. */
export function areAllAbsentLost(roster: Pick<StoreSet, "stores"> & WithLost, present: readonly string[]): boolean {
  const absent = absentFrom(roster, present);
  return absent.length > 0 && absent.every((id) => roster.lost.includes(id));
}

/**
 * Rule 2 (roster): is a leader's view complete, so that it may say "not found"? A roster too short for a quorum hides
 * no write, but it is also what an emptied ZooKeeper looks like, and "not found" would be a lie there.
 */
export function isViewComplete(rosters: TermRosters, registered: readonly string[]): boolean {
  const { roster } = rosters;
  return (
    couldHaveAcknowledged(roster) && (showsEarlierWrites(rosters, registered) || areAllAbsentLost(roster, registered))
  );
}

/**
 * Rule 2 (roster): may a round of collection run on these stores? A file that only absent stores hold would not be
 * bumped, and they would erase it on return. It takes the roster's quorum, since this term's writes may have no more.
 */
export function reachesEveryFile(roster: StoreSet, registered: readonly string[]): boolean {
  return meetsEveryQuorum(roster, registered, roster);
}

/**
 * Rule 2 (roster): does a standby's mirror miss no write but the very latest? It takes the lowest roster's quorum that
 * anyone has told of, because a leader that the standby cannot reach may have lowered it and dropped copies (rule 14).
 * Likewise it counts zones only if every store tells of the very promise that it has heard of.
 */
export function isMirrorComplete(heard: StoreSet, mirrored: readonly (Partial<Promised> & { id: string })[]): boolean {
  const quorum = Math.min(heard.quorum, ...mirrored.map((store) => store.quorum ?? Infinity));
  const weakest = { ...heard, quorum, zonesSince: agreedZonesSince([heard, ...mirrored]) };
  const ids = mirrored.map(({ id }) => id);
  return ids.length > 0 && couldHaveAcknowledged(weakest) && meetsEveryQuorum(heard, ids, weakest);
}

/** Rule 15 (zones): the promise that all of these know of, if they do. One that differs may know that it has ended. */
export function agreedZonesSince([first, ...others]: readonly Pick<Promised, "zonesSince">[]): number | undefined {
  return others.every(({ zonesSince }) => zonesSince === first?.zonesSince) ? first?.zonesSince : undefined;
}

/**
 * Rule 12 (identity): can the oracle be rebuilt from these stores? It takes the rebuilt roster's quorum: fewer stores
 * than that cannot hide a write, or a round of collection, from all of the others.
 */
export function sufficesForRecovery(rebuilt: StoreSet, asked: readonly string[]): boolean {
  return meetsEveryQuorum(rebuilt, asked, rebuilt);
}

/**
 * Rule 13 (vouching): if none of these stores was bumped to /minver, does that prove that no round set it? A round
 * leaves out fewer stores than the quorum of its time, or whole zones. Its time is not known, so it takes the highest.
 */
export function disprovesMinver(roster: Promised, notBumped: Iterable<string>): boolean {
  return new Set(notBumped).size >= highestQuorumOf(roster);
}
