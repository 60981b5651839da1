import { parseAddress } from "../../core/address.js";
import { onAbort } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { MAX_STANDBYS } from "../../core/limits.js";
import type { Clock } from "../../core/runtime.js";
import type { FollowRequest } from "../../proto/gen/cairn/v1/filestore_pb.js";
import type { EntryIndex } from "../index/entry-index.js";
import type { Committed } from "../index/writer.js";
import { Feed, type FeedMessage } from "./feed.js";

/** The standbys that follow this store. */
export class StandbyFeeds {
  private readonly byNameServer = new Map<string, Feed>();

  constructor(
    private readonly clock: Clock,
    private readonly index: EntryIndex,
    private readonly signal: AbortSignal,
  ) {}

  push(outcomes: Committed["outcomes"]): void {
    for (const feed of this.byNameServer.values()) feed.push(outcomes.flatMap(({ changes }) => changes));
  }

  to(nameserver: string): Feed | undefined {
    return this.byNameServer.get(nameserver);
  }

  async *serve({ clusterId, storeId, nameserver }: FollowRequest, caller: AbortSignal): AsyncGenerator<FeedMessage> {
    const { state } = this.index;
    parseAddress(nameserver);
    // Rule 12 (identity): another store may have taken the address that the standby was given.
    if (clusterId !== state.seen?.clusterId || storeId !== state.storeId)
      throw new CairnError("denied", "This is another store, or one of another cluster.");
    this.to(nameserver)?.end(new CairnError("unavailable", "A new feed replaces this one."));
    if (this.byNameServer.size >= MAX_STANDBYS)
      throw new CairnError("unavailable", `The store already feeds ${MAX_STANDBYS} standbys.`);
    const feed = new Feed(this.clock, this.index, this.signal, caller);
    this.byNameServer.set(nameserver, feed);
    onAbort(feed.signal, () => this.byNameServer.delete(nameserver));
    try {
      for await (const message of feed.messages()) {
        // A feed that has ended has missed changes.
        feed.signal.throwIfAborted();
        yield message;
      }
    } finally {
      feed.end(new CairnError("unavailable", "The feed has ended."));
    }
  }
}
