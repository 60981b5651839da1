// A file that moved without its history would free no room, and take as much again.
import { writeKeptAt } from "../../core/hidden.js";
import type { Namespace, Revision } from "../namespace/namespace.js";
import { relativesOf } from "../namespace/relatives.js";
import type { Move } from "../placement/move-plan.js";
import type { Member } from "../view/member.js";

const MOST_MOVED_TOGETHER = 1000;

/** The relatives that go along when this winner moves, and the most that they can all take together. */
export function companyOf(
  namespace: Namespace<Member>,
  { entry, holders }: Revision<Member>,
): { keys: string[]; weightBytes: number } {
  const keys: string[] = [];
  const sizes = new Map([[revisionOf(entry), entry.size]]);
  for (const relative of entry.size > 0 ? relativesOf(namespace, entry.path, MOST_MOVED_TOGETHER) : []) {
    if (relative.entry.path === entry.path || !isHeldBy(relative, holders)) continue;
    keys.push(relative.entry.path);
    sizes.set(revisionOf(relative.entry), relative.entry.size);
  }
  return { keys, weightBytes: [...sizes.values()].reduce((sum, size) => sum + size) };
}

/** The same move for a relative, if that is where the first one was. */
export function followingMove(winner: Revision<Member> | undefined, move: Move<Member>): Move<Member> | undefined {
  const holders = [move.from, ...move.keep.filter((store) => store !== move.to)];
  return winner && isHeldBy(winner, holders) ? { ...move, entry: winner.entry } : undefined;
}

function isHeldBy({ holders, damaged }: Revision<Member>, stores: readonly Member[]): boolean {
  return damaged.length === 0 && holders.length === stores.length && holders.every((store) => stores.includes(store));
}

function revisionOf({ path, revision }: Revision<Member>["entry"]): bigint {
  return writeKeptAt(path)?.revision ?? revision;
}
