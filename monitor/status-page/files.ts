import { CairnError, hasCode, hasReason, isConnectionFailure, messageOf } from "../../core/errors.js";
import { escapeGlob, validatePath } from "../../core/path.js";
import { entryFromWire } from "../../proto/convert.js";
import type { Listed } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { NameServerClient, Peers } from "../../rpc/peers.js";
import type { FileView, ListedItem, ListingPage, ReplicaView, StoreView } from "./messages.js";

export const PAGE_ITEMS = 50;
const FROM_STANDBY = "No leader answers, so this is a standby's view, which may be out of date.";

/**
 * How one HTTP request calls the nameservers. It uses the browser's own token, so they check it as they do any
 * client's.
 */
export interface RequestContext {
  readonly peers: Peers;
  /** The nameserver that serves the page. */
  readonly self: string;
  readonly signal: AbortSignal;
}

/** A page of a folder, or of a glob's matches. A glob that does not begin with "/" begins in the folder. */
export function listPage(
  caller: RequestContext,
  folder: string,
  glob: string,
  startAfter: string,
): Promise<ListingPage> {
  validatePath(folder);
  if (!folder.endsWith("/")) throw new CairnError("invalid", 'A folder must end with "/".');
  const pattern = glob.startsWith("/") ? glob : escapeGlob(folder) + glob;

  return askLeaderOrMirror(caller, async (nameserver, stale) => {
    async function list(partial: boolean, caveat?: string): Promise<ListingPage> {
      const request = { pattern, startAfter, partial, stale, limit: PAGE_ITEMS + 1 };
      const found: Listed[] = [];
      for await (const { items } of nameserver.list(request, { signal: caller.signal })) found.push(...items);
      return { items: found.slice(0, PAGE_ITEMS).map(describeItem), more: found.length > PAGE_ITEMS, caveat };
    }
    if (stale) return list(true, FROM_STANDBY);
    try {
      return await list(false);
    } catch (error) {
      if (!hasCode(error, "unavailable") || isLeaderless(error)) throw error;
      return list(true, messageOf(error));
    }
  });
}

/** `stores` are as the nameserver last found them. The leader goes on counting a dead one for two heartbeats. */
export function describeFile(caller: RequestContext, path: string, stores: readonly StoreView[]): Promise<FileView> {
  function stateAt(address: string): ReplicaView["state"] {
    const state = stores.find(
      (store) => store.address === address && ["up", "stopping", "silent"].includes(store.state),
    )?.state;
    return state === undefined ? "unknown" : state === "silent" ? state : "sound";
  }
  return askLeaderOrMirror(caller, async (nameserver, stale) => {
    const found = await nameserver.doRead({ path, stale }, { signal: caller.signal });
    const { size, modifiedMs, revision, checksum, attributes } = entryFromWire(found.entry);
    const replicas = [...found.replicas, ...found.damagedReplicas]
      .sort()
      .map(
        (address) =>
          ({ address, state: found.damagedReplicas.includes(address) ? "damaged" : stateAt(address) }) as const,
      );
    return {
      sizeBytes: size,
      modifiedMs,
      revision: String(revision),
      checksum,
      attributes,
      replicas,
      stale: found.stale,
    };
  });
}

async function askLeaderOrMirror<T>(
  { peers, self, signal }: RequestContext,
  ask: (nameserver: NameServerClient, stale: boolean) => Promise<T>,
): Promise<T> {
  const { leader } = await peers.nameserver(self).findLeader({}, { signal });
  try {
    if (leader) return await ask(peers.nameserver(leader), false);
  } catch (error) {
    if (!isLeaderless(error)) throw error;
  }
  return ask(peers.nameserver(self), true);
}

function isLeaderless(error: unknown): boolean {
  return isConnectionFailure(error) || hasReason(error, "not_leader");
}

function describeItem({ entry }: Listed): ListedItem {
  const { path, size, modifiedMs } = entryFromWire(entry);
  return path.endsWith("/") ? { path } : { path, file: { sizeBytes: size, modifiedMs } };
}
