import { sleep } from "../../core/async.js";
import { encodedSizeBound, type Entry, type EntryId, maxVersion } from "../../core/entry.js";
import { hasReason, messageOf } from "../../core/errors.js";
import { MAX_REPLICAS, SMALL_TRANSFER_BYTES } from "../../core/limits.js";
import { pagesOf } from "../../core/pages.js";
import { entryToWire } from "../../proto/convert.js";
import type { CopyPlan } from "../placement/repair-plan.js";
import type { LeaderView } from "../view/leader-view.js";
import { COMMAND_TIMEOUT_MS, type Member } from "../view/member.js";

/** Copies to remove, by store. */
export class DropList {
  private readonly byStore = new Map<Member, EntryId[]>();

  constructor(private readonly view: LeaderView) {}

  add(store: Member, { path, revision }: EntryId): void {
    const ids = this.byStore.get(store) ?? [];
    this.byStore.set(store, ids);
    ids.push({ path, revision });
  }

  /** A store that does not confirm is dropped. Registering again voids the order, and shows what the store holds. */
  sendOrExpel(): Promise<number> {
    const { view } = this;
    return this.send(view.signal, (store, error) =>
      view.members.drop(store, `it did not confirm a drop: ${messageOf(error)}`),
    );
  }

  /** Resolves to how many were removed. When it does, the leader has applied the stores' reports of that. */
  async send(signal: AbortSignal, onFailure: (store: Member, error: unknown) => void): Promise<number> {
    this.view.assert(this.view.mutexes.removal.held, "copies are dropped under the removal mutex");
    let total = 0;
    const sendTo = async (store: Member, ids: EntryId[]): Promise<void> => {
      for (const entries of pagesOf(ids, encodedSizeBound)) {
        const { dropped } = await store.client.drop(
          { session: store.session, entries, sequence: store.nextDropSequence() },
          { signal, timeoutMs: COMMAND_TIMEOUT_MS },
        );
        total += dropped;
      }
    };
    await Promise.all(
      [...this.byStore].map(([store, ids]) => sendTo(store, ids).catch((error: unknown) => onFailure(store, error))),
    );
    return total;
  }
}

const SEALED_RETRY_MS = 100;

/** A copy that meets a seal is ordered again on the same store, which has kept the bytes. */
export async function orderCopy(
  view: LeaderView,
  entry: Entry,
  { target, sources }: CopyPlan<Member>,
  signal = target.signal,
): Promise<void> {
  const { path, revision } = entry;
  const addresses = sources.slice(0, MAX_REPLICAS).map(({ address }) => address);
  for (;;) {
    const version = entry.tombstone ? entry.version : maxVersion(entry.version, view.seal.copyFloor);
    const request = {
      term: view.znodes.term,
      path,
      sources: addresses,
      entry: entryToWire({ ...entry, version }),
      ticket: view.seal.ticket,
    };
    try {
      await target.client.copyFile(request, { signal });
      return;
    } catch (error) {
      if (!hasReason(error, "sealed") || entry.size <= SMALL_TRANSFER_BYTES) throw error;
      await sleep(view.runtime.clock, SEALED_RETRY_MS, signal);
      // Rule 3 (seal): the new ticket vouches that the revision wins now, so that must be checked again.
      if (view.namespace.winner(path)?.entry.revision !== revision || !view.gates.inCommand) throw error;
    }
  }
}
