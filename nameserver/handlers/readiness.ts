// Ready means that the next server may be restarted. Anyone may read the reasons, so they name nothing.
import type { Standby } from "../standby/standby.js";
import type { LeaderView } from "../view/leader-view.js";

/** A leader is ready when it can answer every read and grant every write. */
export function whyLeaderNotReady(view: LeaderView): string | undefined {
  if (view.gates.problem !== undefined) return "The leader refuses to serve.";
  if (!view.lease.valid) return "The leader cannot confirm that it still leads.";
  if (!view.gates.started || !view.complete) return "The leader is waiting for stores to register.";
  if (!view.writable) return "Too few stores are up to take a write.";
  return undefined;
}

/** A standby is ready when it could take over with a complete view, without waiting for inventories. */
export function whyStandbyNotReady(standby: Standby): string | undefined {
  if (standby.leader === undefined) return "No nameserver leads.";
  return standby.complete ? undefined : "The standby does not mirror enough stores to take over at once.";
}
