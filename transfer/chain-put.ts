import type { Entry } from "../core/entry.js";
import type { Term } from "../core/term.js";
import { entryToWire } from "../proto/convert.js";
import type { Peers } from "../rpc/peers.js";
import { failedCall, mergeResults, NOT_WRITTEN, resultFromWire, type WriteResult } from "./write-result.js";

/** What turns bytes into an entry. An operator's has no term. */
export interface Commit {
  readonly term?: Term;
  readonly entry: Entry;
}

/** Hands a small file to the first store of the chain that answers, which passes it on. */
export async function putAlongChain(
  peers: Peers,
  chain: readonly string[],
  { term, entry }: Commit,
  data: Uint8Array,
  signal?: AbortSignal,
): Promise<WriteResult> {
  let skipped = NOT_WRITTEN;
  for (const [position, address] of chain.entries()) {
    try {
      const request = { term, entry: entryToWire(entry), data, chain: chain.slice(position + 1) };
      const { result } = await peers.store(address).put(request, { signal });
      return mergeResults(skipped, resultFromWire(result));
    } catch (error) {
      signal?.throwIfAborted();
      skipped = mergeResults(skipped, failedCall(error));
    }
  }
  return skipped;
}
