import { scope, sleep } from "../../core/async.js";
import { messageOf } from "../../core/errors.js";
import type { LeaderView } from "./leader-view.js";

/** Work that a leader does again and again through its term: wait until it is due, take a step, rest. */
export interface BackgroundTask {
  /** For the log. */
  readonly name: string;
  /** A rest before the first step. */
  readonly startDelayMs?: number;
  /** Asked whenever the view's `changes` are notified, so it must be cheap. It may be false again by the time of the step. */
  isDue(): boolean;
  /** `membersChange` aborts at the first change of members after the step has begun. A rejection ends the term. */
  step(membersChange: AbortSignal): Promise<Rest | undefined>;
}

export interface Rest {
  readonly ms: number;
  /** A change of members cuts it short. */
  readonly untilMembersChange?: boolean;
}

/** Ends only by rejecting: with the term, or with the failure of a step. */
export async function runInBackground(view: LeaderView, task: BackgroundTask): Promise<never> {
  const { changes, members, runtime, signal } = view;
  try {
    if (task.startDelayMs !== undefined) await sleep(runtime.clock, task.startDelayMs, signal);
    for (;;) {
      await changes.until(() => task.isDue(), { signal });
      const membersChange = members.untilChange;
      const rest = await task.step(membersChange);
      if (rest?.untilMembersChange) await changes.until(() => membersChange.aborted, { signal, timeoutMs: rest.ms });
      else if (rest) await sleep(runtime.clock, rest.ms, signal);
    }
  } catch (error) {
    if (!signal.aborted) runtime.log.error({ task: task.name, cause: messageOf(error) }, "a background task failed");
    throw error;
  }
}

/**
 * Rule 5 (quiet): for work that checks the stores and then acts on what it found. Its signal aborts if they change.
 * It never rejects, since the task's next step tries again.
 */
export async function attempt(
  view: LeaderView,
  task: string,
  work: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const unchanged = scope(view.signal, view.members.untilChange);
  try {
    await work(unchanged.signal);
  } catch (error) {
    view.runtime.log.debug({ task, cause: messageOf(error) }, "gave up an attempt");
  } finally {
    unchanged.abort();
  }
}
