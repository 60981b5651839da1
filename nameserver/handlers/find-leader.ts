import type { LeaderView } from "../view/leader-view.js";

/** The leader's answer to FindLeader. It names no servers while it waits for stores, or may have been replaced. */
export function describeLeader(
  { gates, members, standbys }: LeaderView,
  leader: string,
): { leader: string; servers?: string[] } {
  if (!gates.started || !gates.inCommand) return { leader };
  const others = [...standbys.describe([]), ...members.all];
  return { leader, servers: [leader, ...others.map(({ address }) => address)] };
}
