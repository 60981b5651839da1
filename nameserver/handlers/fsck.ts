import type { MessageInitShape } from "@bufbuild/protobuf";
import { ignore, sleep } from "../core/async.js";
import { encodedSizeBound } from "../core/entry.js";
import { pagesOf } from "../core/pages.js";
import type { FindingSchema, FsckResponseSchema } from "../proto/gen/cairn/v1/nameserver_pb.js";
import type { Cluster } from "./cluster.js";
import { soundHolders } from "./namespace.js";
import { awaitServing, checkStillLeading } from "./serving.js";

const PROBE_TIMEOUT_MS = 3000;
/** A write on its way to its last store is no finding. */
const WRITES_IN_FLIGHT_MS = 500;

type Finding = MessageInitShape<typeof FindingSchema>;

/** The cluster's problems first, then the paths with the fewest sound copies. */
export async function* fsck(
  cluster: Cluster,
  signal: AbortSignal,
): AsyncGenerator<MessageInitShape<typeof FsckResponseSchema>> {
  await awaitServing(cluster);
  const { namespace, runtime } = cluster;
  const general = await findGeneralProblems(cluster, signal);
  const lastVersion = cluster.versions.last;
  if (namespace.needyCount > 0) await sleep(runtime.clock, WRITES_IN_FLIGHT_MS, signal);
  checkStillLeading(cluster);
  yield { findings: general };

  const paths = namespace.neediestFirst(cluster.replicas);
  for (const page of pagesOf(paths, (path) => encodedSizeBound({ path }))) {
    checkStillLeading(cluster);
    yield { findings: page.flatMap((path) => findingFor(cluster, path, lastVersion) ?? []) };
    await sleep(runtime.clock, 0, signal);
  }
}

/** A store that has just died counts until it has missed two heartbeats, so each is asked. */
async function findGeneralProblems(cluster: Cluster, signal: AbortSignal): Promise<Finding[]> {
  const probes = cluster.registered.map(async ({ client, runId, address }) => {
    const stats = await client.stats({}, { signal, timeoutMs: PROBE_TIMEOUT_MS }).catch(ignore);
    const detail = `The store at ${address} does not answer, though its copies are still counted.`;
    return stats?.runId === runId ? [] : [{ problem: "unreachable_store", detail }];
  });
  const unreachable = (await Promise.all(probes)).flat();
  if (cluster.complete) return unreachable;
  const detail = `Files may be missing from this report while ${cluster.describeAway()}.`;
  return [{ problem: "partial_view", detail }, ...unreachable];
}

export function findingFor({ namespace, replicas }: Cluster, path: string, lastVersion: bigint): Finding | undefined {
  const winner = namespace.winner(path);
  if (!winner || winner.entry.revision > lastVersion) return undefined;
  const soundCopies = soundHolders(winner).length;
  if (soundCopies >= replicas) return undefined;
  const problem =
    winner.holders.length === 0 ? "unavailable" : winner.damaged.length > 0 ? "damaged" : "under_replicated";
  return { problem, path, tombstone: winner.entry.tombstone, soundCopies, damagedCopies: winner.damaged.length };
}
