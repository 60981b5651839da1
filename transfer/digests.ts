import { scope } from "../core/async.js";
import type { Entry } from "../core/entry.js";
import { CairnError } from "../core/errors.js";
import type { Clock } from "../core/runtime.js";
import type { Peers } from "../rpc/peers.js";
import { STALL_MS } from "./replica-read.js";

export interface DigestQuery {
  readonly entry: Entry;
  readonly address: string;
  /** As in DigestRequest. */
  readonly cuts?: readonly number[];
  readonly byExtent?: boolean;
  readonly signal: AbortSignal;
}

/** Has a store work out the SHA-256 of each range of one revision. */
export async function* digestsFrom(
  clock: Clock,
  peers: Peers,
  { entry: { path, revision, size }, address, cuts = [], byExtent, signal }: DigestQuery,
): AsyncGenerator<{ offset: number; length: number; sha256: Uint8Array }> {
  const call = scope(signal);
  const giveUp = (): void => call.abort(new CairnError("unavailable", `The store at ${address} has stalled.`));
  let cancelTimer = clock.after(STALL_MS, giveUp);
  let offset = 0;
  try {
    const request = { path, revision, cuts: cuts.map(BigInt), byExtent };
    for await (const { ranges } of peers.store(address).digest(request, { signal: call.signal })) {
      cancelTimer();
      for (const { length, sha256 } of ranges) {
        yield { offset, length, sha256 };
        offset += length;
      }
      cancelTimer = clock.after(STALL_MS, giveUp);
    }
  } finally {
    cancelTimer();
    call.abort();
  }
  if (offset !== size) throw new CairnError("unavailable", `The store at ${address} holds something of another size.`);
}
