// Rule 11 (damage): a bare row on a full store lets a sound file settle, which hides the revision before it for good.
import type { EntryId } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { writeKeptAt } from "../../core/hidden.js";
import { areAllAbsentLost, reachesEveryFile } from "../../core/quorum.js";
import { type Revision, revisionsFrom, soundHolders } from "../namespace/namespace.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";

/**
 * The file must have settled before. Or else it may have been acknowledged, has a quorum's worth of sound copies, and
 * hides no sound one in sight. So few stores must be away that an acknowledged one would be in sight.
 */
export function mayHaveBareRow(view: LeaderView, winner: Revision<Member>): boolean {
  const sound = soundHolders(winner).length;
  // The leader makes a history entry only of a file that has settled, and it hides no other bytes.
  const isMadeByLeader = (writeKeptAt(winner.entry.path) ?? winner.entry).revision !== winner.entry.revision;
  if (winner.settled || isMadeByLeader) return sound > 0;
  const hidesSoundCopy = [...revisionsFrom(winner.older)].some((older) => soundHolders(older).length > 0);
  const [{ roster }, present] = [view.znodes, view.members.registeredIds];
  const seesEveryFile = view.complete && (reachesEveryFile(roster, present) || areAllAbsentLost(roster, present));
  return seesEveryFile && sound >= view.quorum.size && !hidesSoundCopy && !view.neverSettled(winner);
}

export async function verifyWinner(view: LeaderView, { path, revision }: EntryId, holder: Member): Promise<void> {
  await holder.client.verify({ path, revision }, { signal: holder.signal });
  // Rule 3 (seal): that may have taken long, and the order's ticket will vouch that the revision wins now.
  const winner = view.namespace.winner(path);
  if (winner?.entry.revision !== revision || !mayHaveBareRow(view, winner) || !view.gates.inCommand)
    throw new CairnError("unavailable", "The file has changed while it was verified.");
}
