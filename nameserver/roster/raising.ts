// The steps by which the roster comes to promise more: a higher quorum (rule 14), or one of zones (rule 15).
import { promisedQuorum, type Quorum } from "../../core/quorum.js";
import { countZones } from "../../core/zone.js";
import type { RosterChange } from "../leadership/roster-changes.js";
import { hasRoom } from "../placement/placement.js";
import { awaitCopies, entriesShortOf } from "../view/await-copies.js";
import type { LeaderView } from "../view/leader-view.js";
import { describeAway } from "../view/serving.js";

/** Why it is too early, in words. */
export function findRaiseBlocker(view: LeaderView, byZone: boolean): string | undefined {
  if (!view.complete) return describeAway(view);
  if (!view.gates.noStoreAwaited) return "stores are registering";
  // With fewer, the higher quorum would leave less room for failures than the count is meant to give, or none.
  const usable = view.members.registered.filter((store) => !store.suspect && !store.draining && hasRoom(store, 0));
  const [count, unit] = byZone ? [countZones(usable), "zones"] : [usable.length, "stores"];
  return count < view.replicas ? `only ${count} of ${view.replicas} ${unit} are up and have room` : undefined;
}

/** Waits for repair to bring every winner to this quorum. Resolves to what it gave up on, if it did. */
export function awaitQuorum(view: LeaderView, quorum: Quorum, signal: AbortSignal): Promise<string | undefined> {
  return awaitCopies(view, entriesShortOf(view, quorum.size), signal, { quorum });
}

/** Checks every winner against the write quorum, and then has the roster promise it. Resolves to what it gave up on, if it did. */
export async function promiseWriteQuorum(
  view: LeaderView,
  change: () => RosterChange,
  signal: AbortSignal,
): Promise<string | undefined> {
  const { quorum, mutexes, znodes } = view;
  view.assert(mutexes.removal.held, "winners are checked while no round runs and no copy is dropped");
  const shortfall = await awaitQuorum(view, quorum, signal);
  if (shortfall !== undefined) return shortfall;
  await mutexes.roster.run(async () => {
    // Rule 5 (quiet): the copies were counted on these stores and no others.
    signal.throwIfAborted();
    const promised = promisedQuorum({ ...znodes.roster, ...change() });
    view.assert(
      promised.size <= quorum.size && (quorum.byZone || !promised.byZone),
      "writes need a quorum before the roster promises it",
    );
    await znodes.changeRoster(change());
  });
  view.changes.notify();
  return undefined;
}
