import { maxVersion } from "../core/entry.js";
import { CairnError, messageOf } from "../core/errors.js";
import type { SeenState } from "../core/term.js";
import type { OracleSession, Znode } from "../oracle/oracle.js";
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
} from "../oracle/znodes.js";
import { oracleStateFromWire } from "../proto/convert.js";
import type { Peers } from "../rpc/peers.js";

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
  readonly seen: SeenState;
}

/** Rule 12 (identity): rebuilds the oracle from what the stores remember of it. Nameservers may be running. */
export async function recoverOracle(
  session: OracleSession,
  peers: Peers,
  addresses: readonly string[],
  { force = false, signal }: { force?: boolean; signal?: AbortSignal },
): Promise<Recovered> {
  const witnesses = (await Promise.all(addresses.map((address) => askStore(peers, address, signal)))).flat();
  const latest = latestOf(witnesses);
  const missing = latest.storeIds.filter((id) => !witnesses.some(({ storeId }) => storeId === id));
  // Fewer than a quorum cannot hide a write, nor a round of collection, from all of the others.
  if (missing.length >= latest.quorum && !force)
    throw new CairnError(
      "unavailable",
      `The stores ${missing.join(", ")} are on the roster too; name them as well, or pass --force if they are lost for good.`,
    );

  for (let tries = 0; tries < MAX_TRIES; tries++) {
    signal?.throwIfAborted();
    const written = await rewrite(session, witnesses, latest, force);
    if (!written) continue;
    // Touching /leader makes its holder step down, and the next leader starts from the new values.
    const leader = await session.get(LEADER);
    if (leader) await session.set(LEADER, leader.data, leader.version);
    return { ...written, missing };
  }
  throw new CairnError("unavailable", "The znodes keep changing; stop the nameservers and run this again.");
}

/** A store that has never joined a cluster has nothing to tell. */
async function askStore(peers: Peers, address: string, signal: AbortSignal | undefined): Promise<Witness[]> {
  try {
    const { storeId, seal, seen } = await peers.store(address).stats({}, { signal, timeoutMs: STATS_TIMEOUT_MS });
    return seen?.term?.epoch ? [{ address, storeId, seal, seen: oracleStateFromWire(seen) }] : [];
  } catch (error) {
    signal?.throwIfAborted();
    throw new CairnError(
      "unavailable",
      `Nothing was changed, because a store could not be asked: ${messageOf(error)}`,
      { cause: error },
    );
  }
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

/** Undefined if a leader wrote in between. */
async function rewrite(
  session: OracleSession,
  witnesses: readonly Witness[],
  latest: SeenState,
  force: boolean,
): Promise<Omit<Recovered, "missing"> | undefined> {
  await session.sync();
  const [rosterNode, minverNode, maxverNode] = await Promise.all(
    [ROSTER, MINVER, MAXVER].map((path) => session.get(path)),
  );
  const found = readable(rosterNode, parseRoster);
  const ours = found?.clusterId === latest.clusterId ? found : undefined;
  if (found && !ours && found.stores.length > 0 && !force)
    throw new CairnError(
      "invalid",
      `Another cluster, ${found.clusterId}, has stores in that ZooKeeper; check the chroot, or pass --force to replace it.`,
    );

  const highest = (of: (witness: Witness) => bigint, floor = 0n): bigint => witnesses.map(of).reduce(maxVersion, floor);
  const [oldMinver = 0n, oldMaxver = 0n] = [minverNode, maxverNode].map(
    (node) => ours && readable(node, (text) => parseCounter("", text)),
  );
  // Never a guess: a higher /minver would erase live files, and a lower one revive deleted ones.
  const minver = highest(({ seen }) => seen.minver, oldMinver <= oldMaxver ? oldMinver : 0n);
  const maxver = (highest(({ seen, seal }) => maxVersion(seen.maxver, seal), oldMaxver) / 10n) * 10n + VERSION_LEAP;
  const epoch = highest(({ seen }) => seen.epoch, ours?.epoch) + EPOCH_LEAP;
  const newer = ours && ours.serial > latest.rosterSerial ? ours : undefined;
  const stores = [
    ...new Set([...latest.storeIds, ...(newer?.stores ?? []), ...witnesses.map(({ storeId }) => storeId)]),
  ];
  const { clusterId, replicas, quorum } = latest;
  // The serial does not leap, so a store that was left out and knows a later roster still stops the leader.
  const roster: Roster = {
    clusterId,
    epoch,
    termId: "",
    serial: newer?.serial ?? latest.rosterSerial,
    replicas,
    quorum,
    stores,
    lost: [],
  };

  // The roster goes last: it is what lets a leader serve, and what makes the stores believe the other two.
  const written =
    (await replace(session, MAXVER, maxverNode, String(maxver))) &&
    (await replace(session, MINVER, minverNode, String(minver))) &&
    (await replace(session, ROSTER, rosterNode, formatRoster(roster)));
  return written ? { clusterId, epoch, minver, maxver, stores } : undefined;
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
