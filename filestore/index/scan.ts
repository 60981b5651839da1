import { sleep } from "../../core/async.js";
import type { Clock } from "../../core/runtime.js";

/** Walks the index a page at a time, and lets other calls run in between. `pageAfter` gets no row for the first. */
export async function* scanPages<Row>(
  pageAfter: (last: Row | undefined) => Row[],
  clock: Clock,
  signal: AbortSignal,
): AsyncGenerator<{ rows: Row[]; last: Row }> {
  for (let last: Row | undefined; ; await sleep(clock, 0, signal)) {
    const rows = pageAfter(last);
    last = rows.at(-1);
    if (last === undefined) return;
    yield { rows, last };
  }
}
