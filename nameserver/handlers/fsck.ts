import type { MessageInitShape } from "@bufbuild/protobuf";
import { ignore, sleep } from "../../core/async.js";
import { encodedSizeBound } from "../../core/entry.js";
import { describeKey, isHidden, pathBehind } from "../../core/hidden.js";
import { pagesOf } from "../../core/pages.js";
import type { FindingSchema, FsckResponseSchema, ShortfallSchema } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { soundHolders } from "../namespace/namespace.js";
import type { LeaderView } from "../view/leader-view.js";
import { awaitServing, checkStillLeading, describeAway } from "../view/serving.js";

const PROBE_TIMEOUT_MS = 3000;
/** A write on its way to its last store is no finding. */
const WRITES_IN_FLIGHT_MS = 500;

type Finding = MessageInitShape<typeof FindingSchema>;

/** The cluster's problems first, then the paths with the fewest sound copies. */
export async function* fsck(
  view: LeaderView,
  signal: AbortSignal,
): AsyncGenerator<MessageInitShape<typeof FsckResponseSchema>> {
  await awaitServing(view);
  const { namespace, runtime } = view;
  const general = await findGeneralProblems(view, signal);
  const lastVersion = view.versions.last;
  if (namespace.underReplicatedCount > 0) await sleep(runtime.clock, WRITES_IN_FLIGHT_MS, signal);
  checkStillLeading(view);
  yield { findings: general };

  const paths = namespace.fewestCopiesFirst(view.replicas);
  for (const page of pagesOf(paths, (path) => encodedSizeBound({ path }))) {
    checkStillLeading(view);
    yield { findings: page.flatMap((path) => findingFor(view, path, lastVersion) ?? []) };
    await sleep(runtime.clock, 0, signal);
  }
}

/** A store that has just died counts until it has missed two heartbeats, so each is asked. */
async function findGeneralProblems(view: LeaderView, signal: AbortSignal): Promise<Finding[]> {
  const probes = view.members.registered.map(async ({ client, runId, address }) => {
    const stats = await client.stats({}, { signal, timeoutMs: PROBE_TIMEOUT_MS }).catch(ignore);
    const detail = `The store at ${address} does not answer, though its copies are still counted.`;
    return stats?.runId === runId ? [] : [{ problem: "unreachable_store", detail }];
  });
  const unreachable = (await Promise.all(probes)).flat();
  if (view.complete) return unreachable;
  const detail = `Files may be missing from this report while ${describeAway(view)}.`;
  return [{ problem: "partial_view", detail }, ...unreachable];
}

function findingFor({ namespace, replicas }: LeaderView, path: string, lastVersion: bigint): Finding | undefined {
  const winner = namespace.winner(path);
  if (!winner || winner.entry.revision > lastVersion) return undefined;
  const soundCopies = soundHolders(winner).length;
  if (soundCopies >= replicas) return undefined;
  const problem =
    winner.holders.length === 0 ? "unavailable" : winner.damaged.length > 0 ? "damaged" : "under_replicated";
  const named = isHidden(path) ? { path: pathBehind(path), detail: describeKey(path) } : { path };
  return { problem, ...named, tombstone: winner.entry.tombstone, soundCopies, damagedCopies: winner.damaged.length };
}

/** Far more than are ever in flight, and few enough to look at without giving up the event loop. */
const MOST_EXAMINED = 2000;
const MOST_NAMED = 5;

/** What is short of copies, but for writes above `writtenUpTo`, which may still be on their way to their last store. */
export function measureShortfall(view: LeaderView, writtenUpTo: bigint): MessageInitShape<typeof ShortfallSchema> {
  const { namespace, replicas } = view;
  const worst = [];
  let [examined, inFlight, ruined] = [0, 0, 0];
  for (const path of namespace.fewestCopiesFirst(replicas)) {
    if (++examined > MOST_EXAMINED) break;
    const winner = namespace.winner(path);
    if (!winner) continue;
    const { entry, holders, damaged } = winner;
    if (damaged.length > 0 && damaged.length === holders.length) ruined++;
    if (entry.revision > writtenUpTo && holders.length > 0 && damaged.length === 0) inFlight++;
    else if (worst.length < MOST_NAMED) worst.push(findingFor(view, path, entry.revision) ?? { path });
  }
  return { entries: BigInt(namespace.underReplicatedCount - inFlight), ruined: BigInt(ruined), worst };
}
