import type { MessageInitShape } from "@bufbuild/protobuf";
import type { ShortfallSchema } from "../proto/gen/cairn/v1/nameserver_pb.js";
import type { Cluster } from "./cluster.js";
import { findingFor } from "./fsck.js";

/** Far more than are ever in flight, and few enough to look at without giving up the event loop. */
const MOST_EXAMINED = 2000;
const MOST_NAMED = 5;

/** What is short of copies, but for writes above `writtenUpTo`, which may still be on their way to their last store. */
export function measureShortfall(cluster: Cluster, writtenUpTo: bigint): MessageInitShape<typeof ShortfallSchema> {
  const { namespace, replicas } = cluster;
  const worst = [];
  let [examined, inFlight, ruined] = [0, 0, 0];
  for (const path of namespace.neediestFirst(replicas)) {
    if (++examined > MOST_EXAMINED) break;
    const winner = namespace.winner(path);
    if (!winner) continue;
    const { entry, holders, damaged } = winner;
    if (damaged.length > 0 && damaged.length === holders.length) ruined++;
    if (entry.revision > writtenUpTo && holders.length > 0 && damaged.length === 0) inFlight++;
    else if (worst.length < MOST_NAMED) worst.push(findingFor(cluster, path, entry.revision) ?? { path });
  }
  return { entries: BigInt(namespace.needyCount - inFlight), ruined: BigInt(ruined), worst };
}
