import type { Peers } from "../rpc/peers.js";
import { type Commit, commitToWire } from "./commit.js";
import { failedCall, mergeResults, NOT_WRITTEN, resultFromWire, type WriteResult } from "./write-result.js";

/** Hands a small file to the first store of the chain that answers, which passes it on. */
export async function putAlongChain(
  peers: Peers,
  chain: readonly string[],
  commit: Commit,
  data: Uint8Array,
  signal?: AbortSignal,
): Promise<WriteResult> {
  let skipped = NOT_WRITTEN;
  for (const [position, address] of chain.entries()) {
    try {
      const request = { data, chain: chain.slice(position + 1), ...commitToWire(commit) };
      const { result } = await peers.store(address).put(request, { signal });
      return mergeResults(skipped, resultFromWire(result));
    } catch (error) {
      signal?.throwIfAborted();
      skipped = mergeResults(skipped, failedCall(error));
    }
  }
  return skipped;
}
