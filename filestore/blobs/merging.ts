import { KiB, MiB } from "../../core/limits.js";

/** The most that is written again to join small extents. */
export const LARGEST_MERGE_BYTES = 4 * MiB;
/** History keeps whatever is written again, so there a small edit does not take a large neighbour with it. */
const LARGEST_KEPT_LOPSIDED_BYTES = 64 * KiB;

/**
 * Groups neighbouring extents that should become one, so that many small edits do not leave as many extents.
 * An extent joins the next unless it is over twice as long, so a byte is written again only a few times in all.
 */
export function groupForMerging<T extends { readonly length: number }>(extents: readonly T[], isKept = false): T[][] {
  const groups: { members: T[]; length: number }[] = [];
  for (const extent of extents) {
    let group = { members: [extent], length: extent.length };
    for (let before = groups.at(-1); before; before = groups.at(-1)) {
      if (before.length > 2 * group.length || before.length + group.length > LARGEST_MERGE_BYTES) break;
      if (isKept && group.length > Math.max(2 * before.length, LARGEST_KEPT_LOPSIDED_BYTES)) break;
      group = { members: [...before.members, ...group.members], length: before.length + group.length };
      groups.pop();
    }
    groups.push(group);
  }
  return groups.map(({ members }) => members);
}
