import { isWriteQuorum } from "../../core/quorum.js";
import { hasRoom } from "../placement/placement.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";

/** The leader's answer to FindLeader. It names no servers while it waits for stores, or may have been replaced. */
export function describeLeader(view: LeaderView, leader: string): { leader: string; servers?: string[] } {
  const { gates, members, standbys } = view;
  if (!gates.started || !gates.inCommand) return { leader };
  // A caller that waits for a silent server asks again and again, and will soon hear what these have found.
  for (const { probe } of members.all) probe.start();
  const others = [...standbys.describe([]), ...storesWorthWaitingFor(view)];
  return { leader, servers: [leader, ...others.map(({ address }) => address)] };
}

/** Silent stores are left out only if writes can go on without them. Otherwise to wait is its best chance. */
function storesWorthWaitingFor({ members, quorum }: LeaderView): Member[] {
  const isSilent = ({ probe }: Member): boolean => probe.unanswered;
  const answering = members.all.filter((store) => !isSilent(store));
  const writable = answering.filter((store) => store.registered && !store.stopping && hasRoom(store, 0));
  const canDoWithout = isWriteQuorum(writable, quorum) && !isWriteQuorum(members.all.filter(isSilent), quorum);
  return canDoWithout ? answering : members.all;
}
