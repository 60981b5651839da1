import { ignore, scope } from "../../core/async.js";
import { type Entry, type EntryId, isNewer } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { describeKey, needsRoom } from "../../core/hidden.js";
import { reachesEveryFile } from "../../core/quorum.js";
import { revisionsFrom } from "../namespace/namespace.js";
import { hasRoom } from "../placement/placement.js";
import { DropList } from "../repair/orders.js";
import type { Repair } from "../repair/repair.js";
import { awaitCopies, type CopiesWanted, entriesShortOf } from "../view/await-copies.js";
import { inBatches } from "../view/batches.js";
import type { LeaderView } from "../view/leader-view.js";
import { COMMAND_TIMEOUT_MS, type Member } from "../view/member.js";
import { describeAway, describeProblem, describeShortage } from "../view/serving.js";
import { dropOrphans } from "./orphans.js";
import { Sparing } from "./sparing.js";

export interface RoundResult {
  readonly minver: bigint;
  readonly tombstones: number;
  readonly outdatedCopies: number;
  readonly files: number;
}

/** A quorum is all that safety needs, and is enough for a round that a write is waiting for. */
export type Copies = "all" | "quorum";

/** What keeps a round from starting, in words. */
export function findBlocker(view: LeaderView): string | undefined {
  if (view.gates.problem !== undefined) return describeProblem(view.gates.problem);
  if (!view.lease.valid) return "ZooKeeper has not confirmed the leader's session";
  if (!view.complete || !reachesEveryFile(view.znodes.roster, view.members.registeredIds)) return describeAway(view);
  // Every later complete view must include a store that took part.
  if (!view.writable) return `a round needs ${describeShortage(view)}`;
  const { registeringAddress } = view.members;
  if (registeringAddress !== undefined) return `the store at ${registeringAddress} is registering`;
  const unswept = view.members.registered.find((member) => member.sweptBelow < view.znodes.minver);
  if (unswept) return `the store at ${unswept.address} has not finished sweeping`;
  return undefined;
}

/**
 * One round of collection: seal, settle, drop what is outdated, bump the rest, move /minver. It rejects, with the
 * cause as a clause, if it has to be abandoned; that is safe at any step.
 */
export async function runRound(view: LeaderView, repair: Repair, target: bigint, copies: Copies): Promise<RoundResult> {
  const blocker = findBlocker(view);
  if (blocker !== undefined) throw abandoned(blocker);
  view.assert(view.mutexes.removal.held, "a round runs under the removal mutex");
  view.seal.beginRound(target);
  const round = scope(view.signal, view.members.untilChange);
  const { signal } = round;
  const options = { signal, timeoutMs: COMMAND_TIMEOUT_MS };
  const { namespace } = view;
  const { registered } = view.members;
  try {
    const seals = await sealAll(view, target, options);

    // Rule 3 (seal): from here on nothing below the target can appear that the leader has not seen.
    repair.hurry(target);
    await dropOrphans(view, target, signal);
    const withOlder = namespace.withOlder().map(({ entry }) => entry);
    const sparing = new Sparing(view, repair, target);
    const awaitsRepair = ({ path, revision }: EntryId): boolean =>
      copies === "all" && revision <= target && view.gates.mayRepair && !repair.isStuckOn(path);
    const wanted: CopiesWanted = {
      stores: (entry, holders) => (awaitsRepair(entry) ? copiesPossible(view, entry, holders) : 0),
      // Early in a term repair still waits for absent stores, and a conditional write must not wait with it.
      onShort: (entry) => void (view.gates.mayRepair || repair.settle(entry).catch(ignore)),
      excuse: ({ path }) => sparing.spare(path),
    };
    // Rule 4 (settled). The older revisions are about to be dropped, so the winners over them must be safe first.
    const unsafe =
      (await awaitCopies(view, withOlder, signal, wanted)) ??
      (await awaitCopies(view, entriesShortOf(view, view.replicas), signal, wanted));
    if (unsafe !== undefined) throw abandoned(unsafe);

    // The bump raises every file that a store has, so the outdated ones must be gone first.
    const safe = withOlder.filter(({ path }) => !sparing.has(path));
    const outdatedCopies = await dropOutdated(view, safe, round);
    await sparing.bumpTombstones(options);
    await Promise.all(
      registered.map(({ client, session }, position) =>
        client.bumpVersion({ session, version: target, throughReport: seals[position] ?? 0n }, options),
      ),
    );
    const tombstones = await view.mutexes.roster.run(() => moveMinver(view, target, safe, sparing, signal));
    return { minver: target, tombstones, outdatedCopies, files: namespace.files };
  } finally {
    view.seal.endRound();
    round.abort();
    view.changes.notify();
  }
}

/** Resolves to each registered store's last report number. */
async function sealAll(
  view: LeaderView,
  target: bigint,
  options: { signal: AbortSignal; timeoutMs: number },
): Promise<bigint[]> {
  const seals = await Promise.all(
    view.members.registered.map(({ client, session }) => client.seal({ session, target }, options)),
  );
  options.signal.throwIfAborted();
  view.seal.noteAllSealed(target);
  return seals.map(({ lastReport }) => lastReport);
}

/** Full replication, as far as stores have room for it. */
function copiesPossible(view: LeaderView, entry: Entry, holders: readonly Member[]): number {
  const possible = view.members.registered.filter(
    (store) => (!needsRoom(entry) && !store.ailing) || holders.includes(store) || hasRoom(store, entry.size),
  );
  return Math.min(view.replicas, possible.length);
}

function* outdatedCopiesUnder(view: LeaderView, winners: readonly EntryId[]): Generator<[Member, EntryId]> {
  for (const winner of winners)
    for (const { entry, holders } of revisionsFrom(view.namespace.winner(winner.path)))
      if (isNewer(winner, entry)) for (const holder of holders) yield [holder, entry];
}

async function dropOutdated(view: LeaderView, winners: readonly EntryId[], round: AbortController): Promise<number> {
  const drops = new DropList(view);
  for (const [store, id] of outdatedCopiesUnder(view, winners)) drops.add(store, id);
  const dropped = await drops.send(round.signal, (_, error) => round.abort(error));
  round.signal.throwIfAborted();
  return dropped;
}

async function moveMinver(
  view: LeaderView,
  target: bigint,
  winners: readonly EntryId[],
  sparing: Sparing,
  signal: AbortSignal,
): Promise<number> {
  // Rule 5 (quiet): all of the above was checked for these stores and no others.
  signal.throwIfAborted();
  const [leftover] = outdatedCopiesUnder(view, winners);
  if (leftover)
    throw abandoned(
      `the store at ${leftover[0].address} still has an outdated copy of ${describeKey(leftover[1].path)}`,
    );
  view.assert(
    view.complete && reachesEveryFile(view.znodes.roster, view.members.registeredIds),
    "/minver moves only while fewer than a quorum of stores are away",
  );
  await sparing.record();
  await view.znodes.setMinver(target);
  view.grants.forgetBelow(target);
  await sparing.clearPassed();
  return forgetTombstones(view, target);
}

/** It can take its time: until a tombstone is forgotten, it too says that the path has no file. */
async function forgetTombstones(view: LeaderView, minver: bigint): Promise<number> {
  const { namespace, collected, znodes, runtime, signal } = view;
  const isPassed = (path: string): boolean => znodes.minverOf(path) === minver;
  let gone = 0;
  let membersChange;
  // Losing a store can uncover a tombstone behind the walk.
  do {
    membersChange = view.members.untilChange;
    for await (const paths of inBatches(namespace.collectable(), runtime.clock, signal))
      gone += namespace.collect(minver, (tombstone) => collected.add(tombstone), paths.filter(isPassed));
  } while (membersChange.aborted);
  return gone;
}

function abandoned(cause: string): CairnError {
  return new CairnError("unavailable", cause);
}
