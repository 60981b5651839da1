import { scope } from "../core/async.js";
import { CairnError } from "../core/errors.js";
import type { Clock } from "../core/runtime.js";
import { CALL_ENDED } from "../rpc/failures.js";

/** A store that answers pings but sends nothing for this long has a hung disk. */
export const STALL_MS = 30_000;

/** The messages of a call to a store, which fails if it stalls. The time that the reader takes does not count. */
export async function* unlessStalled<T>(
  clock: Clock,
  address: string,
  signal: AbortSignal | undefined,
  open: (signal: AbortSignal) => AsyncIterable<T>,
): AsyncGenerator<T> {
  const call = scope(signal);
  const giveUp = (): void => call.abort(new CairnError("unavailable", `The store at ${address} has stalled.`));
  let cancelTimer = clock.after(STALL_MS, giveUp);
  try {
    for await (const message of open(call.signal)) {
      cancelTimer();
      yield message;
      cancelTimer = clock.after(STALL_MS, giveUp);
    }
  } finally {
    cancelTimer();
    call.abort(CALL_ENDED);
  }
}
