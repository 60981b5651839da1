import { CairnError, quote } from "../../core/errors.js";
import { isWriteQuorum } from "../../core/quorum.js";
import { holdersFrom, soundHolders } from "../namespace/namespace.js";
import { hasRoom, pickStores, rankStores, spreadOut } from "../placement/placement.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import { tooFewStores } from "../view/serving.js";

export interface ChainRequest {
  readonly path: string;
  readonly sizeBytes: number;
  readonly avoid: readonly string[];
  /** The path that the write is composed from, or "". */
  readonly beside: string;
  /** The chain is for an upload, whose load is better spread. */
  readonly streamed: boolean;
}

export function chooseChain(view: LeaderView, request: ChainRequest): Member[] {
  const { path, sizeBytes, avoid, beside, streamed } = request;
  const { namespace, replicas, quorum, runtime } = view;
  const { registered } = view.members;
  if (!view.writable) throw tooFewStores(view);
  const source = beside === "" ? undefined : namespace.newestSettled(beside);
  const sharing = source && !source.entry.tombstone ? soundHolders(source).filter((store) => store.registered) : [];
  const roomy = registered.filter((store) => hasRoom(store, sizeBytes) || (sizeBytes === 0 && sharing.includes(store)));
  if (!isWriteQuorum(roomy, quorum))
    throw new CairnError(
      "no_space",
      `Fewer than ${quorum.size} ${roomy.length < quorum.size ? "stores" : "zones"} have room for ${quote(path)}; delete files or add a store.`,
    );

  const isDoubtful = (store: Member): boolean => store.suspect || avoid.includes(store.address);
  const holders = sharing.length > 0 ? sharing : holdersFrom(namespace.winner(path));
  const ranked = rankStores(roomy, holders, runtime.random);
  // Any other store would have to fetch the whole source while the client waits. Repair does that afterwards.
  const quick = spreadOut(
    ranked.filter((store) => sharing.includes(store) && !store.draining && !isDoubtful(store)),
    replicas,
  );
  const chosen = isWriteQuorum(quick, quorum)
    ? quick
    : pickStores(ranked, isDoubtful, { wanted: replicas, needed: quorum });
  // Small writes that take the same route share their messages and flushes all along it.
  if (!streamed) chosen.sort((a, b) => Number(isDoubtful(a)) - Number(isDoubtful(b)) || (a.id < b.id ? -1 : 1));
  return chosen;
}
