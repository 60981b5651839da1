// How one roster follows from another. No I/O.
import { isDeepStrictEqual } from "node:util";
import { highestQuorumOf, mostLeftOut, quorumOf } from "../../core/quorum.js";
import type { StoreSite } from "../../core/term.js";
import { siteOf } from "../../core/zone.js";
import { type Roster, seenPartsOf } from "../../oracle/znodes.js";
import type { NameServerSettings } from "./settings.js";

const MAX_WRITTEN_OFF_SITES = 100;

export type RosterChange = Partial<
  Omit<Roster, "clusterId" | "epoch" | "termId" | "serial" | "replicas" | "formerQuorum">
>;

/** What a new leader brings to the roster. `clusterId` and `defaultReplicas` count only if there is none yet. */
export interface NewLeader extends Pick<NameServerSettings, "replicas" | "defaultReplicas"> {
  readonly clusterId: string;
  readonly termId: string;
}

export function emptyRoster({ clusterId, termId, defaultReplicas, replicas = defaultReplicas }: NewLeader): Roster {
  return { clusterId, termId, replicas, epoch: 0n, serial: 0n, quorum: quorumOf(replicas), stores: [], lost: [] };
}

/** Rule 14 (count): the quorum falls with the count, before anything is acknowledged or trimmed. It never rises here. */
export function rosterForNextTerm(found: Roster, { termId, replicas = found.replicas }: NewLeader): Roster {
  const quorum = Math.min(found.quorum, quorumOf(replicas));
  const serial = found.serial + (replicas === found.replicas ? 0n : 1n);
  const formerQuorum = quorum < found.quorum ? highestQuorumOf(found) : found.formerQuorum;
  return { ...found, epoch: found.epoch + 1n, termId, serial, replicas, quorum, formerQuorum };
}

export function changed(before: Roster, change: RosterChange): Roster {
  const after = { ...before, ...change };
  // Stores take note only of a new serial, and need the sites only for a quorum of zones.
  const noted = (roster: Roster): object => ({ ...seenPartsOf(roster), sites: roster.zonesSince && roster.sites });
  const serial = before.serial + (isDeepStrictEqual(noted(before), noted(after)) ? 0n : 1n);
  // Rule 13 (vouching) counts stores, and a round may now leave out whole zones.
  const leftOut = mostLeftOut(after);
  return { ...after, serial, formerQuorum: leftOut < highestQuorumOf(after) ? after.formerQuorum : leftOut + 1 };
}

/** What must be on the roster before this store's copies count. Undefined if all of it is. */
export function changeToAdmit(roster: Roster, arriving: StoreSite): RosterChange | undefined {
  const { stores, lost, sites = [] } = roster;
  const { id, address, zone, level } = arriving;
  const known = siteOf(roster, id);
  const listed = stores.includes(id);
  const unchanged = known?.address === address && known.zone === zone && known.level === level;
  if (unchanged && listed && !lost.includes(id)) return undefined;

  const others = sites.filter((site) => site !== known);
  const replaces = known || listed ? known?.replaces : others.findLast((site) => site.address === address)?.id;
  // Rule 15 (zones): its copies were counted in the old zone. A new name for a zone of its own changes no count.
  const hasCompany = others.some((site) => site.zone !== undefined && [zone, known?.zone].includes(site.zone));
  return {
    stores: listed ? stores : [...stores, id],
    lost: lost.filter((other) => other !== id),
    sites: [...others, { ...arriving, replaces }],
    zonesSince: known && known.zone !== zone && hasCompany ? undefined : roster.zonesSince,
  };
}

/** A store that is only written off keeps its site, so that its zone is still expected back and its address known. */
export function changeToRemove(roster: Roster, ids: readonly string[]): RosterChange {
  const { lost, draining = [], sites = [] } = roster;
  const stores = roster.stores.filter((id) => !ids.includes(id));
  const isExpected = (id: string): boolean => !lost.includes(id) && !draining.includes(id);
  const writtenOff = sites.filter(({ id }) => !stores.includes(id) && isExpected(id)).slice(-MAX_WRITTEN_OFF_SITES);
  return {
    stores,
    lost: lost.filter((id) => !ids.includes(id)),
    sites: sites.filter((site) => stores.includes(site.id) || writtenOff.includes(site)),
  };
}
