// A file that changes while it is read would be stored as a mixture of its old bytes and its new.
import type { BigIntStats } from "node:fs";
import { sleep } from "../../core/async.js";
import { CairnError, quote } from "../../core/errors.js";
import { systemClock } from "../../core/runtime.js";

const PAUSES_MS = [250, 1000];

export class LocalChangeError extends CairnError {
  constructor(
    local: string,
    readonly sizeWhenOpened: number,
  ) {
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

/** What a try must find, given what the tries before it have seen. */
export interface Steadiness {
  /** Whether a file that only grows is sent as far as it went when its end was reached. */
  readonly mayGrow: boolean;
  /** A file that has shrunk may belong to a writer that has only paused. */
  readonly leastBytes: number;
}

export const FIRST_TRY: Steadiness = { mayGrow: true, leastBytes: 0 };

/** Each try must open the file anew. */
export async function retryingChanges<T>(
  signal: AbortSignal | undefined,
  attempt: (steadiness: Steadiness) => Promise<T>,
): Promise<T> {
  let steadiness = FIRST_TRY;
  for (let tries = 0; ; tries++) {
    try {
      return await attempt(steadiness);
    } catch (error) {
      const pauseMs = PAUSES_MS[tries];
      if (!(error instanceof LocalChangeError) || pauseMs === undefined) throw error;
      steadiness = { mayGrow: false, leastBytes: Math.max(steadiness.leastBytes, error.sizeWhenOpened) };
      await sleep(systemClock, pauseMs, signal);
    }
  }
}
