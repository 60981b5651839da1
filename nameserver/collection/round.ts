import { scope } from "../../core/async.js";
import { type Entry, type EntryId, isNewer } from "../../core/entry.js";
import { CairnError, quote } from "../../core/errors.js";
import { revisionsFrom } from "../namespace/namespace.js";
import { hasRoom } from "../placement/placement.js";
import { DropList } from "../repair/orders.js";
import type { Repair } from "../repair/repair.js";
import { awaitSafety, entriesShortOf, type Requirement } from "../view/await-copies.js";
import { inTurns } from "../view/batches.js";
import type { Cluster } from "../view/leader-view.js";
import { COMMAND_TIMEOUT_MS, type Member } from "../view/member.js";
import { describeProblem } from "../view/serving.js";

export interface RoundResult {
  readonly minver: bigint;
  readonly tombstones: number;
  readonly outdatedCopies: number;
  readonly files: number;
}

/** A quorum is all that safety needs, and is enough for a round that a write is waiting for. */
export type Copies = "all" | "quorum";

/** What keeps a round from starting, in words. */
export function findBlocker(cluster: Cluster): string | undefined {
  if (cluster.problem !== undefined) return describeProblem(cluster.problem);
  if (!cluster.lease.valid) return "ZooKeeper has not confirmed the leader's session";
  // Rule 2 (roster): a file that only absent stores hold would not be bumped, and they would erase it on return.
  if (!cluster.complete || cluster.away.length >= cluster.rosterQuorum) return cluster.describeAway();
  const registering = cluster.members.find((member) => !member.registered);
  if (registering) return `the store at ${registering.address} is registering`;
  const unswept = cluster.registered.find((member) => member.sweptBelow < cluster.ledger.minver);
  if (unswept) return `the store at ${unswept.address} has not finished sweeping`;
  return undefined;
}

/**
 * One round of collection: seal, settle, drop what is outdated, bump the rest, move /minver. It rejects, with the
 * cause as a clause, if it has to be abandoned; that is safe at any step. Each target must exceed all earlier ones.
 */
export async function runRound(cluster: Cluster, repair: Repair, target: bigint, copies: Copies): Promise<RoundResult> {
  const blocker = findBlocker(cluster);
  if (blocker !== undefined) throw abandoned(blocker);
  const round = scope(cluster.signal, cluster.untilMembersChange);
  const { signal } = round;
  const options = { signal, timeoutMs: COMMAND_TIMEOUT_MS };
  const { namespace, registered } = cluster;
  try {
    const seals = await sealAll(cluster, target, options);

    // Rule 3 (seal): from here on nothing below the target can appear that the leader has not seen.
    repair.hurry(target);
    const layered = namespace.layered().map(({ entry }) => entry);
    const required: Requirement = (entry, holders) =>
      copies === "quorum" ? cluster.quorum : copiesRequired(cluster, target, entry, holders);
    // Rule 4 (settled). What lies under the layered winners is about to go, so those very revisions must be safe.
    const unsafe =
      (await awaitSafety(cluster, layered, required, signal)) ??
      (await awaitSafety(cluster, entriesShortOf(cluster, cluster.replicas), required, signal));
    if (unsafe !== undefined) throw abandoned(unsafe);

    // The bump raises every file that a store has, so the outdated ones must be gone first.
    const outdatedCopies = await dropOutdated(cluster, layered, round);
    await Promise.all(
      registered.map(({ client, session }, position) =>
        client.bumpVersion({ session, version: target, throughReport: seals[position] ?? 0n }, options),
      ),
    );
    const tombstones = await cluster.rosterTurn.run(() => moveMinver(cluster, target, layered, signal));
    return { minver: target, tombstones, outdatedCopies, files: namespace.files };
  } finally {
    cluster.roundTarget = 0n;
    round.abort();
    cluster.changes.notify();
  }
}

/** Resolves to each registered store's last report number. */
async function sealAll(
  cluster: Cluster,
  target: bigint,
  options: { signal: AbortSignal; timeoutMs: number },
): Promise<bigint[]> {
  try {
    const seals = await Promise.all(
      cluster.registered.map(({ client, session }) => client.seal({ session, target }, options)),
    );
    options.signal.throwIfAborted();
    // In the same turn as the ticket, or a copy could pass the seal with a version that the bump has missed.
    cluster.roundTarget = target;
    return seals.map(({ lastReport }) => lastReport);
  } finally {
    cluster.copyTicket = target;
  }
}

/** Full replication where stores have room for it, and never less than the write quorum. */
function copiesRequired(cluster: Cluster, target: bigint, entry: Entry, holders: readonly Member[]): number {
  if (entry.revision > target) return cluster.quorum;
  const possible = cluster.registered.filter(
    (store) => entry.tombstone || holders.includes(store) || hasRoom(store, entry.size),
  );
  return Math.max(cluster.quorum, Math.min(cluster.replicas, possible.length));
}

function* outdatedCopiesUnder(cluster: Cluster, winners: readonly EntryId[]): Generator<[Member, EntryId]> {
  for (const winner of winners)
    for (const { entry, holders } of revisionsFrom(cluster.namespace.winner(winner.path)))
      if (isNewer(winner, entry)) for (const holder of holders) yield [holder, entry];
}

async function dropOutdated(cluster: Cluster, winners: readonly EntryId[], round: AbortController): Promise<number> {
  const drops = new DropList();
  for (const [store, id] of outdatedCopiesUnder(cluster, winners)) drops.add(store, id);
  const dropped = await drops.send(round.signal, (_, error) => round.abort(error));
  round.signal.throwIfAborted();
  return dropped;
}

async function moveMinver(
  cluster: Cluster,
  target: bigint,
  winners: readonly EntryId[],
  signal: AbortSignal,
): Promise<number> {
  // Rule 5 (quiet): all of the above was checked for these stores and no others.
  signal.throwIfAborted();
  const [leftover] = outdatedCopiesUnder(cluster, winners);
  if (leftover)
    throw abandoned(`the store at ${leftover[0].address} still has an outdated copy of ${quote(leftover[1].path)}`);
  await cluster.ledger.setMinver(target);
  cluster.grants.forgetBelow(target);
  return forgetTombstones(cluster, target);
}

/** Until its turn comes, a tombstone says no more than its absence will: that the path has no file. */
async function forgetTombstones(cluster: Cluster, minver: bigint): Promise<number> {
  const { namespace, collected, runtime, signal } = cluster;
  let gone = 0;
  let membersChange;
  // Losing a store can uncover a tombstone behind the walk.
  do {
    membersChange = cluster.untilMembersChange;
    for await (const paths of inTurns(namespace.collectable(), runtime.clock, signal))
      gone += namespace.collect(minver, (tombstone) => collected.add(tombstone), paths);
  } while (membersChange.aborted);
  return gone;
}

function abandoned(cause: string): CairnError {
  return new CairnError("unavailable", cause);
}
