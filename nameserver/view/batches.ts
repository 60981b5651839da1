import { sleep } from "../../core/async.js";
import type { Clock } from "../../core/runtime.js";

export const PATHS_PER_TURN = 1000;

/** Cuts a long walk into batches, and lets other calls in between them. */
export async function* inBatches<T>(items: Iterable<T>, clock: Clock, signal: AbortSignal): AsyncGenerator<T[]> {
  let batch: T[] = [];
  for (const item of items) {
    if (batch.push(item) < PATHS_PER_TURN) continue;
    yield batch;
    batch = [];
    await sleep(clock, 0, signal);
  }
  if (batch.length > 0) yield batch;
}
