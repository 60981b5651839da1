import { ignore, sleep } from "../../core/async.js";
import type { OpenCalls } from "../../rpc/open-calls.js";
import type { LeaderView } from "../view/leader-view.js";

const PATIENCE_MS = 1000;
const STRAGGLER_MS = 50;

/**
 * Before a leader stops: grants nothing more, and lets the writes that it has just granted learn their outcomes.
 * A successor could not always tell them, because only this term remembers which conditional writes succeeded.
 */
export async function finishWrites(view: LeaderView, calls: OpenCalls): Promise<void> {
  const { grants, changes, runtime, signal } = view;
  const deadlineMs = runtime.clock.nowMs() + PATIENCE_MS;
  for (const id of grants.close(PATIENCE_MS)) {
    const timeoutMs = deadlineMs - runtime.clock.nowMs();
    const decided = (): boolean => id.revision < view.znodes.minver || view.namespace.isDecided(id);
    if (timeoutMs > 0) await changes.until(decided, { signal, timeoutMs }).catch(ignore);
  }
  // A write that a later one has overtaken is decided before it has landed, and then asks what became of it.
  await sleep(runtime.clock, STRAGGLER_MS);
  await calls.untilQuiet(deadlineMs);
}
