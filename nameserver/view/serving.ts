import { CairnError } from "../../core/errors.js";
import { isWriteQuorum } from "../../core/quorum.js";
import type { LeaderView } from "./leader-view.js";

/** A call that arrives while the stores are registering is held this long before it is told to try again. */
const START_WAIT_MS = 1000;

export async function awaitServing(view: LeaderView): Promise<void> {
  const { changes, signal } = view;
  await changes.until(() => view.gates.started || view.gates.problem !== undefined, {
    signal,
    timeoutMs: START_WAIT_MS,
  });
  const refusal = (message: string): CairnError => new CairnError("unavailable", message, { reason: "declined" });
  if (view.gates.problem !== undefined)
    throw refusal(`The leader refuses to serve: ${describeProblem(view.gates.problem)}.`);
  if (!view.lease.valid) throw refusal(NO_LEASE);
  if (!view.gates.started) throw refusal(`The leader is waiting for stores to register: ${describeAway(view)}.`);
}

/** Rule 9 (fencing): checked after the work, so that no successor existed at any moment that the answer reflects. */
export function checkStillLeading(view: LeaderView): void {
  if (!view.gates.inCommand) throw new CairnError("unavailable", NO_LEASE);
}

const NO_LEASE = "The leader cannot confirm that it still leads; check that ZooKeeper is running.";

export function tooFewStores({ members: { registered }, quorum }: LeaderView): CairnError {
  const message = `A write needs ${quorum} stores, and ${registered.length} ${registered.length === 1 ? "is" : "are"} up; start more.`;
  return new CairnError("unavailable", message, { reason: "declined" });
}

export function describeProblem(problem: string): string {
  return `ZooKeeper's data is out of date or damaged (${problem}); rebuild it with "cairn admin recover"`;
}

/** Says which stores are missing, for a sentence. */
export function describeAway({ members, znodes, quorum }: LeaderView): string {
  const { away, absentees, registered } = members;
  if (!isWriteQuorum(znodes.roster.stores, quorum))
    return `the cluster needs ${quorum} stores and has ${registered.length}`;
  const names = away.map((id) => (absentees.has(id) ? `${id} (${absentees.get(id)?.address})` : id));
  return names.length === 1 ? `the store ${names[0]} is away` : `the stores ${names.join(", ")} are away`;
}
