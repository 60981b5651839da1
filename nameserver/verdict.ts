import { type Entry, type EntryId, isNewer } from "../core/entry.js";
import { Verdict, WriteKind } from "../proto/gen/cairn/v1/nameserver_pb.js";
import type { Cluster } from "./cluster.js";
import { lineageOf } from "./lineage.js";
import { partialView, unsettled } from "./lookup.js";

/** Rule 6 (acknowledge): what has become of a write. It fails with `unavailable` while that is still open. */
export function verdictOn(cluster: Cluster, id: EntryId, kind: WriteKind): Verdict {
  const decided = decidedVerdict(cluster, id, kind);
  if (decided !== undefined) return decided;
  const winner = cluster.namespace.winner(id.path)?.entry;
  if (winner && !isNewer(id, winner)) throw unsettled(id.path);
  if (id.revision >= cluster.ledger.minver) return Verdict.UNSEEN;
  if (!cluster.complete) throw partialView(cluster, "The outcome of the write is unknown");
  // Had the write ever taken effect, the round that passed it would have removed the older file.
  if (winner && !winner.tombstone) return Verdict.VOID;
  return kind === WriteKind.UNSPECIFIED ? Verdict.UNKNOWABLE : (remembered(cluster, id) ?? Verdict.UNKNOWABLE);
}

/** For an entry that a store has reported, or a tombstone that the leader is writing. */
export function isAcknowledged(cluster: Cluster, entry: EntryId & Pick<Entry, "lineage">): boolean {
  return (
    decidedVerdict(cluster, entry, entry.lineage ? WriteKind.CONDITIONAL : WriteKind.UNSPECIFIED) ===
    Verdict.ACKNOWLEDGED
  );
}

/** Undefined until the write, or a newer one, has settled. */
function decidedVerdict(cluster: Cluster, id: EntryId, kind: WriteKind): Verdict | undefined {
  const settled = cluster.namespace.isDecided(id) ? cluster.namespace.newestSettled(id.path)?.entry : undefined;
  if (!settled) return undefined;
  if (!isNewer(settled, id)) return Verdict.ACKNOWLEDGED;

  const { root, revisions, cut } = lineageOf(settled);
  if (revisions.includes(id.revision)) return Verdict.ACKNOWLEDGED;
  // A plain write hides whatever came just before it, so this one can be taken to have come then. But nothing can be
  // slipped in before a conditional write, which saw its base, and a condition cannot be taken to have held.
  if (id.revision <= root && kind !== WriteKind.CONDITIONAL) return Verdict.ACKNOWLEDGED;
  if (kind === WriteKind.UNSPECIFIED && root > 0n) return Verdict.VOID;
  const knownFrom = root > 0n && !cut ? root : (revisions.at(-1) ?? root);
  if (id.revision > knownFrom) return Verdict.VOID;
  return kind === WriteKind.UNSPECIFIED ? Verdict.UNKNOWABLE : (remembered(cluster, id) ?? Verdict.UNKNOWABLE);
}

function remembered({ grants }: Cluster, { revision }: EntryId): Verdict | undefined {
  const succeeded = grants.hasSucceeded(revision);
  return succeeded === undefined ? undefined : succeeded ? Verdict.ACKNOWLEDGED : Verdict.VOID;
}
