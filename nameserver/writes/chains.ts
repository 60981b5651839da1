import { CairnError, quote } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { isWriteQuorum } from "../../core/quorum.js";
import type { DoCreateRequest } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { holdersFrom, soundHolders } from "../namespace/namespace.js";
import { hasRoom, pickStores, rankStores, spreadOut } from "../placement/placement.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import { describeQuorum, disksInTrouble, tooFewStores } from "../view/serving.js";

/** An edit of unknown size stays on holders with this much room, since any other store must fetch the whole file. */
const AMPLE_FOR_EDIT_BYTES = 1024 * MiB;

export function chooseChain(view: LeaderView, request: DoCreateRequest): Member[] {
  const { path, size, avoid, full, beside, chainOnly: streamed } = request;
  const { namespace, replicas, quorum, runtime } = view;
  if (!view.writable) throw tooFewStores(view);
  const { sharing, fetchedBy, fits } = needsOf(view, request);
  const roomy = view.members.registered.filter((store) => fits(store) && !full.includes(store.address));
  if (!isWriteQuorum(roomy, quorum))
    throw (
      disksInTrouble(view, roomy) ??
      new CairnError(
        "no_space",
        `Fewer than ${describeQuorum(quorum, roomy)} have room for ${quote(path)}; delete files or add a store.`,
      )
    );

  const isDoubtful = (store: Member): boolean => store.suspect || avoid.includes(store.address);
  const isSound = (store: Member): boolean => !store.draining && !isDoubtful(store);
  const holders = sharing.length > 0 ? sharing : holdersFrom(namespace.winner(path));
  let ranked = rankStores(roomy, holders, runtime.random);
  if (request.sources) ranked.sort((a, b) => fetchedBy(a) - fetchedBy(b));
  // Any other store would have to fetch the whole source while the client waits. Repair does that afterwards.
  let quick = spreadOut(
    ranked.filter((store) => sharing.includes(store) && isSound(store)),
    replicas,
  );
  if (streamed && size === 0n && !request.sources && (beside === "" || beside === path)) {
    // Its size is unknown and it may come from a pipe, which gets one try.
    const roomOn = (store: Member): number => store.disk.freeBytes - fetchedBy(store);
    const byRoom = ranked.filter(isSound).sort((a, b) => roomOn(b) - roomOn(a));
    const roomiest = byRoom.slice(0, 1);
    while (roomiest.length < byRoom.length && !isWriteQuorum(roomiest, quorum))
      roomiest.push(byRoom[roomiest.length] as Member);
    const ampleBytes = Math.min(AMPLE_FOR_EDIT_BYTES, ...roomiest.map((store) => roomOn(store) / 2));
    quick = quick.filter((store) => roomOn(store) >= ampleBytes);
    ranked = [...new Set([...roomiest, ...ranked])];
  }
  const chosen = isWriteQuorum(quick, quorum)
    ? quick
    : pickStores(ranked, isDoubtful, { wanted: replicas, needed: quorum });
  // Small writes that take the same route share their messages and flushes all along it.
  if (!streamed) chosen.sort((a, b) => Number(isDoubtful(a)) - Number(isDoubtful(b)) || (a.id < b.id ? -1 : 1));
  return chosen;
}

/** For a tombstone, or another entry that takes no room. */
export function storesForEmpty(view: LeaderView, path: string): Member[] {
  const { namespace, replicas, quorum, runtime } = view;
  const { registered } = view.members;
  if (!view.writable) throw tooFewStores(view);
  const holders = holdersFrom(namespace.winner(path));
  const ranked = rankStores(registered, holders, runtime.random);
  const spread = pickStores(ranked, (store) => store.suspect || store.ailing, { wanted: replicas, needed: quorum });
  // The other holders too, so that the file's space is free at once.
  const others = holders.filter(
    (store) => store.registered && !store.suspect && !store.draining && !store.disk.unwritable,
  );
  return [...new Set([...spread, ...others])];
}

interface Needs {
  /** The stores that hold the file at `beside`. */
  readonly sharing: readonly Member[];
  /** How many bytes of the write's sources the store lacks. */
  readonly fetchedBy: (store: Member) => number;
  readonly fits: (store: Member) => boolean;
}

function needsOf({ namespace }: LeaderView, { size, beside, sources, staged }: DoCreateRequest): Needs {
  const source = beside === "" ? undefined : namespace.newestSettled(beside);
  const sharing = source && !source.entry.tombstone ? soundHolders(source).filter((store) => store.registered) : [];
  const held = sources && new Map(sources.holders.map((holder) => [holder.address, Number(holder.size)]));
  const sourceBytes = Number(sources?.size ?? source?.entry.size ?? 0);
  function fetchedBy(store: Member): number {
    if (held) return Math.max(0, sourceBytes - (held.get(store.address) ?? 0));
    return sharing.includes(store) ? 0 : sourceBytes;
  }
  function fits(store: Member): boolean {
    const isStaged = staged.includes(store.address);
    const neededBytes = (isStaged ? 0 : Number(size)) + fetchedBy(store);
    // Even a full store can refer to bytes that it has.
    return (
      hasRoom(store, neededBytes) ||
      (neededBytes === 0 && !store.ailing && (isStaged || sourceBytes > 0 || sharing.includes(store)))
    );
  }
  return { sharing, fetchedBy, fits };
}
