import type { EntryId } from "../../core/entry.js";
import { areAllAbsentLost, isWriteQuorum, promisedQuorum } from "../../core/quorum.js";
import { type Revision, soundHolders } from "../namespace/namespace.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import { DropList } from "./orders.js";

/**
 * Rule 11 (damage), for a winner that cannot be read from any copy. Spreading it as a bare row lets it settle,
 * but overwrites the revision before it. That is right only if it may have been acknowledged, and no
 * store of the roster is still expected back.
 */
export function fateOfRuined(view: LeaderView, winner: Revision<Member>): "spread" | "withdraw" | "wait" {
  if (soundHolders(winner).length > 0) return "spread";
  const { namespace, znodes } = view;
  const { away, registeredIds } = view.members;
  // The roster's quorum may be less than a write needs now, and an earlier leader went by that.
  const isOwn = namespace.isOfThisTerm(winner.entry);
  const hadQuorum = winner.settled || (!isOwn && isWriteQuorum(winner.holders, promisedQuorum(znodes.roster)));
  if (hadQuorum && away.length === 0) return "spread";
  // With every store in sight, an acknowledged write would show a quorum.
  if (!hadQuorum && (isOwn || (away.length === 0 && view.complete))) return "withdraw";
  // A store that is away may have the path's only sound copy: of this revision, of the acknowledged one before it, or
  // of a newer write that failed. A round would expire any but the first.
  return areAllAbsentLost(znodes.roster, registeredIds) ? "spread" : "wait";
}

/** Removes a write that failed and was then ruined, once the revision before it has a quorum without its stores. */
export function withdraw(view: LeaderView, id: EntryId): Promise<void> {
  const { namespace, quorum } = view;
  return view.mutexes.removal.run(async () => {
    const winner = namespace.winner(id.path);
    const stillSo = winner?.entry.revision === id.revision && fateOfRuined(view, winner) === "withdraw";
    if (!stillSo || !view.gates.inCommand || (winner.older && !isWriteQuorum(winner.older.holders, quorum))) return;
    const drops = new DropList(view);
    for (const store of winner.holders) drops.add(store, id);
    namespace.forgetWinner(id.path);
    await drops.sendOrExpel();
  });
}
