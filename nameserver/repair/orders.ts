import { encodedSizeBound, type EntryId } from "../core/entry.js";
import { messageOf } from "../core/errors.js";
import { pagesOf } from "../core/pages.js";
import type { Cluster } from "./cluster.js";
import { COMMAND_TIMEOUT_MS, type Member } from "./member.js";

/** Copies to remove, by store. */
export class DropList {
  private readonly byStore = new Map<Member, EntryId[]>();

  add(store: Member, { path, revision }: EntryId): void {
    const ids = this.byStore.get(store) ?? [];
    this.byStore.set(store, ids);
    ids.push({ path, revision });
  }

  /** If a store's outcome is unknown, making it register again both settles that and voids the order. */
  sendOrExpel(cluster: Cluster): Promise<number> {
    return this.send(cluster.signal, (store, error) =>
      cluster.drop(store, `it did not confirm a drop: ${messageOf(error)}`),
    );
  }

  /** Resolves to how many were removed. When it does, the leader has applied the stores' reports of that. */
  async send(signal: AbortSignal, onFailure: (store: Member, error: unknown) => void): Promise<number> {
    let total = 0;
    const sendTo = async (store: Member, ids: EntryId[]): Promise<void> => {
      for (const entries of pagesOf(ids, encodedSizeBound)) {
        const { dropped } = await store.client.drop(
          { session: store.session, entries, sequence: ++store.dropsSent },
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
