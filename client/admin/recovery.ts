import { maxVersion } from "../../core/entry.js";
import { CairnError, messageOf } from "../../core/errors.js";
import {
  absentFrom,
  agreedZonesSince,
  couldHaveAcknowledged,
  disprovesMinver,
  highestQuorumOf,
  mostLeftOut,
  sufficesForRecovery,
} from "../../core/quorum.js";
import type { SeenState } from "../../core/term.js";
import type { OracleSession, Znode } from "../../oracle/oracle.js";
import {
  formatRoster,
  LEADER,
  MAXVER,
  MINVER,
  NewerFormat,
  parseCounter,
  parseRoster,
  ROSTER,
  type Roster,
} from "../../oracle/znodes.js";
import { oracleStateFromWire } from "../../proto/convert.js";
import type { Peers } from "../../rpc/peers.js";

/** Leaders may have handed out versions, and begun terms, that none of these stores heard of. */
const VERSION_LEAP = 1_000_000_000n;
const EPOCH_LEAP = 1_000_000n;
const STATS_TIMEOUT_MS = 10_000;
const MAX_TRIES = 10;

export interface Recovered {
  clusterId: string;
  epoch: bigint;
  minver: bigint;
  maxver: bigint;
  stores: readonly string[];
  /** On the roster, but not among the stores that were asked. */
  missing: string[];
}

interface Witness {
  readonly address: string;
  readonly storeId: string;
  readonly seal: bigint;
  readonly bumpedTo: bigint;
  readonly seen: SeenState;
}

/** What the znodes hold, as far as it is readable and belongs to the stores' cluster. */
interface Remains {
  readonly roster?: Roster;
  readonly minver?: bigint;
  readonly maxver?: bigint;
}

/** Rule 12 (identity): rebuilds the oracle from what the stores remember of it. Nameservers may be running. */
export async function recoverOracle(
  session: OracleSession,
  peers: Peers,
  addresses: readonly string[],
  { force = false, signal }: { force?: boolean; signal?: AbortSignal },
): Promise<Recovered> {
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    await session.sync();
    const nodes = await Promise.all([ROSTER, MINVER, MAXVER].map((path) => session.get(path)));
    // After the znodes, so that the stores have been bumped for any round that those reflect.
    const witnesses = (await Promise.all(addresses.map((address) => askStore(peers, address, signal)))).flat();
    const latest = latestOf(witnesses);
    const remains = remainsOf(latest.clusterId, nodes);
    const roster = rebuildRoster(witnesses, latest, remains);
    const { minver, maxver } = rebuildCounters(witnesses, remains, roster);
    const missing = absentFrom(roster, idsOf(witnesses));
    if (!sufficesForRecovery(roster, idsOf(witnesses)) && !force)
      throw new CairnError(
        "unavailable",
        `The stores ${missing.join(", ")} are on the roster too; name them as well, or pass --force if they are lost for good.`,
      );

    signal?.throwIfAborted();
    // The roster goes last: it is what lets a leader serve. If a leader has written in between, all of it starts again.
    const [rosterNode, minverNode, maxverNode] = nodes;
    const written =
      (await replace(session, MINVER, minverNode, String(minver))) &&
      (await replace(session, MAXVER, maxverNode, String(maxver))) &&
      (await replace(session, ROSTER, rosterNode, formatRoster(roster)));
    if (!written) continue;
    // Touching /leader makes its holder step down, and the next leader starts from the new values.
    const leader = await session.get(LEADER);
    if (leader) await session.set(LEADER, leader.data, leader.version);
    return { clusterId: roster.clusterId, epoch: roster.epoch, minver, maxver, stores: roster.stores, missing };
  }
  throw new CairnError("unavailable", "The znodes keep changing; stop the nameservers and run this again.");
}

/** A store that has never joined a cluster has nothing to tell. */
async function askStore(peers: Peers, address: string, signal: AbortSignal | undefined): Promise<Witness[]> {
  try {
    const { storeId, seal, bumpedTo, seen } = await peers
      .store(address)
      .stats({}, { signal, timeoutMs: STATS_TIMEOUT_MS });
    return seen?.term?.epoch ? [{ address, storeId, seal, bumpedTo, seen: oracleStateFromWire(seen) }] : [];
  } catch (error) {
    signal?.throwIfAborted();
    throw new CairnError(
      "unavailable",
      `Nothing was changed, because a store could not be asked: ${messageOf(error)}`,
      { cause: error },
    );
  }
}

function idsOf(witnesses: readonly Witness[]): string[] {
  return witnesses.map(({ storeId }) => storeId);
}

function latestOf(witnesses: readonly Witness[]): SeenState {
  const [latest] = witnesses.toSorted(({ seen: a }, { seen: b }) =>
    Number(b.rosterSerial - a.rosterSerial || b.epoch - a.epoch),
  );
  if (!latest) throw new CairnError("invalid", "None of those stores has ever belonged to a cluster.");
  const stranger = witnesses.find(({ seen }) => seen.clusterId !== latest.seen.clusterId);
  if (stranger)
    throw new CairnError(
      "invalid",
      `The stores at ${latest.address} and ${stranger.address} belong to different clusters; name only one cluster's.`,
    );
  return latest.seen;
}

function remainsOf(clusterId: string, [rosterNode, minverNode, maxverNode]: (Znode | undefined)[]): Remains {
  const roster = readable(rosterNode, parseRoster);
  if (roster?.clusterId === clusterId) {
    const minver = readable(minverNode, (text) => parseCounter(MINVER, text));
    return { roster, minver, maxver: readable(maxverNode, (text) => parseCounter(MAXVER, text)) };
  }
  // Not even by force: its stores would take our /minver for theirs.
  if (roster && couldHaveAcknowledged(roster))
    throw new CairnError(
      "invalid",
      `Another cluster, ${roster.clusterId}, has stores in that ZooKeeper; check the chroot, or stop that cluster and delete its znodes.`,
    );
  return {};
}

function rebuildRoster(witnesses: readonly Witness[], latest: SeenState, { roster: found }: Remains): Roster {
  const lastEpoch = witnesses.map(({ seen }) => seen.epoch).reduce(maxVersion);
  const current = found && found.serial >= latest.rosterSerial ? found : undefined;
  // After an earlier recovery that left stores out, the highest serial and the last epoch name different rosters.
  const ofLastEpoch = latestOf(witnesses.filter(({ seen }) => seen.epoch === lastEpoch));
  const stores = new Set([
    ...latest.storeIds,
    ...ofLastEpoch.storeIds,
    ...(current?.stores ?? []),
    ...idsOf(witnesses),
  ]);
  // Rule 14 (count): one that is too low is safe, and the leader raises it again.
  const quorum = Math.min(latest.quorum, ofLastEpoch.quorum, current?.quorum ?? Infinity);
  const highestQuorum = Math.max(
    ...witnesses.map(({ seen }) => mostLeftOut({ ...seen, stores: seen.storeIds }) + 1),
    found ? highestQuorumOf(found) : 0,
  );
  const { replicas, sites, spared } = current ?? latest;
  return {
    clusterId: latest.clusterId,
    epoch: maxVersion(lastEpoch, found?.epoch ?? 0n) + EPOCH_LEAP,
    termId: "",
    // The serial does not leap, so a store that was left out and knows a later roster still stops the leader.
    serial: current?.serial ?? latest.rosterSerial,
    ...{ replicas, quorum, sites, spared },
    zonesSince: agreedZonesSince([latest, ofLastEpoch, current ?? latest]),
    formerQuorum: highestQuorum > quorum ? highestQuorum : undefined,
    stores: [...stores],
    lost: [],
    draining: current?.draining,
    drained: current?.drained?.filter((id) => !stores.has(id)),
  };
}

function rebuildCounters(
  witnesses: readonly Witness[],
  remains: Remains,
  roster: Roster,
): { minver: bigint; maxver: bigint } {
  const highest = (of: (witness: Witness) => bigint, floor = 0n): bigint => witnesses.map(of).reduce(maxVersion, floor);
  const seal = highest((witness) => witness.seal);
  // Never a guess: a higher /minver would erase live files, and a lower one revive deleted ones.
  const { minver = 0n, maxver = 0n } = remains;
  const disproved =
    minver > highest(({ bumpedTo }) => bumpedTo) && (disprovesMinver(roster, idsOf(witnesses)) || minver > maxver);
  return {
    minver: highest(({ seen }) => seen.minver, disproved ? 0n : minver),
    maxver: (highest(({ seen }) => seen.maxver, maxVersion(seal, maxver)) / 10n) * 10n + VERSION_LEAP,
  };
}

function readable<T>(node: Znode | undefined, parse: (text: string) => T): T | undefined {
  try {
    return node && parse(node.data);
  } catch (error) {
    if (error instanceof NewerFormat) throw error;
    return undefined;
  }
}

function replace(session: OracleSession, path: string, node: Znode | undefined, data: string): Promise<boolean> {
  return node ? session.set(path, data, node.version) : session.create(path, data, "persistent");
}
