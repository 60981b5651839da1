// Each try of a change names the last version, so that the leader can refuse one that arrives after a later change.
import type { NameServerClient } from "../../rpc/peers.js";
import type { UnaryOptions } from "../../rpc/transport.js";

export async function asOfNow(leader: NameServerClient, options: UnaryOptions): Promise<bigint> {
  return (await leader.getLastVersion({}, options)).version;
}

export function fencedStream<T>(
  call: (leader: NameServerClient, asOf: bigint, signal: AbortSignal) => AsyncIterable<T>,
): (leader: NameServerClient, signal: AbortSignal) => AsyncIterable<T> {
  return async function* (leader, signal) {
    yield* call(leader, await asOfNow(leader, { signal }), signal);
  };
}
