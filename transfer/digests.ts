import type { Entry } from "../core/entry.js";
import { CairnError } from "../core/errors.js";
import type { Clock } from "../core/runtime.js";
import type { Peers } from "../rpc/peers.js";
import { unlessStalled } from "./stalling.js";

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
  const request = { path, revision, cuts: cuts.map(BigInt), byExtent };
  const messages = unlessStalled(clock, address, signal, (signal) => peers.store(address).digest(request, { signal }));
  let offset = 0;
  for await (const { ranges } of messages)
    for (const { length, sha256 } of ranges) {
      yield { offset, length, sha256 };
      offset += length;
    }
  if (offset !== size) throw new CairnError("unavailable", `The store at ${address} holds something of another size.`);
}
