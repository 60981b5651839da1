import { Notifier, scope } from "../../core/async.js";
import { maxVersion, validateEntry } from "../../core/entry.js";
import { CairnError, messageOf } from "../../core/errors.js";
import type { Runtime } from "../../core/runtime.js";
import { entryFromWire } from "../../proto/convert.js";
import type { FollowResponse } from "../../proto/gen/cairn/v1/filestore_pb.js";
import type { Peers } from "../../rpc/peers.js";
import { MIRROR_RULES, Namespace, type Revision, revisionsFrom } from "../namespace/namespace.js";

/** One feed from one store. */
export interface MirroredStore {
  readonly id: string;
  readonly address: string;
  /** Kept by the namespace. */
  files: number;
  highestRevision: bigint;
  highestVersion: bigint;
  /** Undefined until its whole inventory has arrived. */
  collectedTo?: bigint;
  /** The roster's, as the store last knew it. */
  quorum?: number;
  zonesSince?: number;
  /** The registration for which the store has last vouched that the mirror of it is exact. */
  markedSession?: string;
}

/** A copy of the rows of one cluster's stores, kept by their feeds. It decides nothing, and gives no orders. */
export class Mirror {
  readonly namespace = new Namespace<MirroredStore>(MIRROR_RULES);
  /** Notified when a feed has caught up, been marked or broken. */
  readonly changes: Notifier;
  /** The highest that any store has told of. */
  minver = 0n;
  private readonly byId = new Map<string, MirroredStore>();
  private readonly lifetime: AbortController;

  constructor(
    private readonly runtime: Runtime,
    private readonly peers: Peers,
    private readonly nameserver: string,
    signal: AbortSignal,
  ) {
    this.changes = new Notifier(runtime.clock);
    this.lifetime = scope(signal);
  }

  /** Those whose whole inventories have arrived. */
  get loaded(): MirroredStore[] {
    return [...this.byId.values()].filter(({ collectedTo }) => collectedTo !== undefined);
  }

  store(id: string): MirroredStore | undefined {
    return this.byId.get(id);
  }

  /** Rule 10 (return): a store that is behind /minver may hold files whose tombstones the others have swept. */
  isCurrent({ collectedTo }: MirroredStore): boolean {
    return collectedTo !== undefined && collectedTo >= this.minver;
  }

  /** The newest revision on a store that is current. It need not have been acknowledged. */
  newest(path: string): Revision<MirroredStore> | undefined {
    for (const revision of revisionsFrom(this.namespace.winner(path)))
      if (revision.holders.some((store) => this.isCurrent(store))) return revision;
    return undefined;
  }

  follow(clusterId: string, id: string, address: string): void {
    if (this.byId.has(id) || this.lifetime.signal.aborted) return;
    const store = { id, address, files: 0, highestRevision: 0n, highestVersion: 0n };
    this.byId.set(id, store);
    void this.read(clusterId, store);
  }

  /** Ends the feeds. The namespace is left as it is, and never touched again. */
  close(): void {
    this.lifetime.abort(new CairnError("unavailable", "The nameserver no longer follows the stores."));
  }

  private async read(clusterId: string, store: MirroredStore): Promise<void> {
    const { signal } = this.lifetime;
    const request = { clusterId, storeId: store.id, nameserver: this.nameserver };
    try {
      for await (const message of this.peers.store(store.address).follow(request, { signal })) {
        signal.throwIfAborted();
        this.apply(store, message);
      }
    } catch (error) {
      const level = store.collectedTo === undefined ? "debug" : "info";
      if (!signal.aborted) this.runtime.log[level]({ address: store.address, cause: messageOf(error) }, "lost a feed");
    }
    if (signal.aborted) return;
    this.byId.delete(store.id);
    // A store that is down is tried again and again, and removing a holder looks at every path.
    if (store.highestRevision > 0n) this.namespace.removeHolder(store);
    this.changes.notify();
  }

  private apply(store: MirroredStore, message: FollowResponse): void {
    const { reports, minver, collectedTo, mark, quorum, zonesSince } = message;
    if (quorum > 0) Object.assign(store, { quorum, zonesSince: Number(zonesSince) || undefined });
    this.minver = maxVersion(this.minver, minver);
    for (const report of reports) {
      const entry = entryFromWire(report.entry);
      validateEntry(entry);
      store.highestRevision = maxVersion(store.highestRevision, entry.revision);
      store.highestVersion = maxVersion(store.highestVersion, entry.version);
      if (report.removed) this.namespace.remove(store, entry);
      else this.namespace.add(store, entry, report.damaged);
    }
    if (mark && mark.files !== BigInt(store.files))
      throw new CairnError("corrupt", `The store has ${mark.files} files, and the mirror of it ${store.files}.`);
    const isNews = mark !== undefined || (store.collectedTo === undefined && collectedTo !== undefined);
    store.collectedTo = collectedTo ?? store.collectedTo;
    store.markedSession = mark?.session ?? store.markedSession;
    if (isNews) this.changes.notify();
  }
}
