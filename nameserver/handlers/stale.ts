import { scope } from "../../core/async.js";
import { type Entry, maxVersion } from "../../core/entry.js";
import { CairnError, quote } from "../../core/errors.js";
import { validatePath } from "../../core/path.js";
import type { Runtime } from "../../core/runtime.js";
import { entryToWire } from "../../proto/convert.js";
import type { NameServer } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Handlers } from "../../rpc/service.js";
import { soundHolders } from "../namespace/namespace.js";
import { listPages, liveFiles } from "../reads/listing.js";
import type { LookupResult } from "../reads/lookup.js";
import type { MirroredStore } from "../standby/mirror.js";
import type { Standby } from "../standby/standby.js";

export type StaleHandlers = Pick<Handlers<typeof NameServer>, "doRead" | "list">;

/** A standby's answers, for callers who accept that they may be out of date. */
export function staleHandlers(runtime: Runtime, standby: Standby): StaleHandlers {
  const { mirror } = standby;
  const shown = (entry: Entry): Entry => ({ ...entry, version: maxVersion(entry.version, mirror.minver) });
  const addresses = (stores: readonly MirroredStore[]): string[] => stores.map(({ address }) => address);

  /** Rule 8 (partial view). Even a partial listing is better had from the leader, if there is one. */
  function checkView(partial: boolean): void {
    const { leader } = standby;
    if (standby.mirror === mirror && standby.complete) return;
    if (partial && leader === undefined && mirror.loaded.length > 0) return;
    const remedy = leader === undefined ? "and no nameserver leads" : `and the leader is at ${leader}`;
    throw new CairnError("unavailable", `This standby mirrors too few stores to answer, ${remedy}.`, {
      reason: "not_leader",
      leader,
    });
  }

  return {
    doRead({ path }) {
      validatePath(path);
      checkView(false);
      const revision = mirror.newest(path);
      if (!revision || revision.entry.tombstone)
        throw new CairnError("not_found", `A standby knows of no file at ${quote(path)}.`);
      return {
        entry: entryToWire(shown(revision.entry)),
        replicas: addresses(soundHolders(revision)),
        damagedReplicas: addresses(revision.damaged),
        stale: true,
      };
    },

    async *list(request, call) {
      checkView(request.partial);
      // Nothing settles in a mirror, so there is no better answer to wait for.
      const peek = (path: string): LookupResult<MirroredStore> => ({ revision: mirror.newest(path), certain: true });
      const lookup = { peek, find: (path: string) => Promise.resolve(peek(path)), shown };
      const listing = scope(call.signal, standby.untilRetired);
      try {
        for await (const items of listPages(
          { namespace: mirror.namespace, runtime },
          liveFiles(lookup, request),
          request,
          listing.signal,
        )) {
          checkView(request.partial);
          yield { items: items.map((item) => ({ ...item, stale: true })) };
        }
      } finally {
        listing.abort();
      }
    },
  };
}
