import type { EntryId } from "../core/entry.js";
import { quote } from "../core/errors.js";
import type { Cluster } from "./cluster.js";
import type { Member } from "./member.js";
import type { Revision } from "./namespace.js";

/** Waiting goes on while winners keep becoming safe, and ends after this long without one. */
const STALL_MS = 5000;

export type Requirement = (winner: Revision<Member>) => number;

/**
 * Waits until each of these paths' present winners, or something newer, is on as many stores as required.
 * It fixes the winners at the start, so that a stream of new writes cannot keep it waiting.
 * Resolves to undefined, or to what it gave up on in words.
 */
export async function awaitSafety(
  cluster: Cluster,
  paths: Iterable<string>,
  required: Requirement,
  signal: AbortSignal,
): Promise<string | undefined> {
  const { namespace, changes } = cluster;
  const waiting: { id: EntryId; winner: Revision<Member> }[] = [];
  for (const path of paths) {
    const winner = namespace.winner(path);
    if (winner) waiting.push({ id: winner.entry, winner });
  }
  for (const { id, winner } of waiting) {
    const safe = (): boolean => namespace.isSafeOn(required(winner), id);
    if (safe() || (await changes.until(safe, { signal, timeoutMs: STALL_MS }))) continue;
    return `${quote(id.path)} is on ${winner.holders.length} of the ${required(winner)} stores that it needs`;
  }
  signal.throwIfAborted();
  return undefined;
}
