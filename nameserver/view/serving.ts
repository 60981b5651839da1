import { CairnError } from "../../core/errors.js";
import type { LeaderView } from "./leader-view.js";

/** A call that arrives while the stores are registering is held this long before it is told to try again. */
const START_WAIT_MS = 1000;

export async function awaitServing(view: LeaderView): Promise<void> {
  const { changes, signal } = view;
  await changes.until(() => view.started || view.problem !== undefined, { signal, timeoutMs: START_WAIT_MS });
  const refusal = (message: string): CairnError => new CairnError("unavailable", message, { reason: "declined" });
  if (view.problem !== undefined) throw refusal(`The leader refuses to serve: ${describeProblem(view.problem)}.`);
  if (!view.lease.valid) throw refusal(NO_LEASE);
  if (!view.started) throw refusal(`The leader is waiting for stores to register: ${view.describeAway()}.`);
}

/** Rule 9 (fencing): checked after the work, so that no successor existed at any moment that the answer reflects. */
export function checkStillLeading(view: LeaderView): void {
  if (!view.inCommand) throw new CairnError("unavailable", NO_LEASE);
}

const NO_LEASE = "The leader cannot confirm that it still leads; check that ZooKeeper is running.";

export function tooFewStores({ registered, quorum }: LeaderView): CairnError {
  const message = `A write needs ${quorum} stores, and ${registered.length} ${registered.length === 1 ? "is" : "are"} up; start more.`;
  return new CairnError("unavailable", message, { reason: "declined" });
}

export function describeProblem(problem: string): string {
  return `ZooKeeper's data is out of date or damaged (${problem}); rebuild it with "cairn admin recover"`;
}
