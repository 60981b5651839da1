// A file that changes while it is read would be stored as a mixture of its old bytes and its new.
import type { BigIntStats } from "node:fs";
import { sleep } from "../../core/async.js";
import { CairnError, quote } from "../../core/errors.js";
import { systemClock } from "../../core/runtime.js";

const PAUSES_MS = [250, 1000];

export class LocalChangeError extends CairnError {
  constructor(local: string) {
    super("invalid", `${quote(local)} changed while it was read, so it was not stored; try again when it is at rest.`);
  }
}

/**
 * What two looks at an open file say of the time between them. After "grown" or "touched" the bytes that were there
 * may still be the same: a log has had lines added, or the file has been renamed, linked or given other rights.
 */
export function changeBetween(before: BigIntStats, after: BigIntStats): "none" | "touched" | "grown" | "rewritten" {
  // A file that was empty is more likely at the start of a rewrite than a log.
  if (after.size > before.size && before.size > 0n) return "grown";
  if (after.size !== before.size || after.mtimeNs !== before.mtimeNs) return "rewritten";
  return after.ctimeNs === before.ctimeNs ? "none" : "touched";
}

/** Each try must open the file anew. After a rewrite, growth is no longer taken for that of a log: `mayGrow` is false. */
export async function retryingChanges<T>(
  signal: AbortSignal | undefined,
  attempt: (mayGrow: boolean) => Promise<T>,
): Promise<T> {
  for (let tries = 0; ; tries++) {
    try {
      return await attempt(tries === 0);
    } catch (error) {
      const pauseMs = PAUSES_MS[tries];
      if (!(error instanceof LocalChangeError) || pauseMs === undefined) throw error;
      await sleep(systemClock, pauseMs, signal);
    }
  }
}
