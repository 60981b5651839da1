import { sleep } from "../core/async.js";
import { type Entry, maxVersion } from "../core/entry.js";
import { hasReason } from "../core/errors.js";
import { MAX_REPLICAS, SMALL_TRANSFER_BYTES } from "../core/limits.js";
import { entryToWire } from "../proto/convert.js";
import type { Cluster } from "./cluster.js";
import type { Member } from "./member.js";
import type { CopyPlan } from "./repair-plan.js";

const SEALED_RETRY_MS = 100;

/** A copy that meets a seal is ordered again on the same store, which has kept the bytes. */
export async function orderCopy(cluster: Cluster, entry: Entry, { target, sources }: CopyPlan<Member>): Promise<void> {
  const { path, revision } = entry;
  const addresses = sources.slice(0, MAX_REPLICAS).map(({ address }) => address);
  for (;;) {
    const version = entry.tombstone ? entry.version : maxVersion(entry.version, cluster.copyFloor);
    const request = {
      term: cluster.ledger.term,
      path,
      sources: addresses,
      entry: entryToWire({ ...entry, version }),
      ticket: cluster.copyTicket,
    };
    try {
      await target.client.copyFile(request, { signal: target.signal });
      return;
    } catch (error) {
      if (!hasReason(error, "sealed") || entry.size <= SMALL_TRANSFER_BYTES) throw error;
      await sleep(cluster.runtime.clock, SEALED_RETRY_MS, target.signal);
      // Rule 3 (seal): the new ticket vouches that the revision wins now, so that must be checked again.
      if (cluster.namespace.winner(path)?.entry.revision !== revision || !cluster.inCommand) throw error;
    }
  }
}
