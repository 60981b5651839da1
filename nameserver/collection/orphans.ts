import { sleep } from "../../core/async.js";
import { isNewer } from "../../core/entry.js";
import { writeKeptAt } from "../../core/hidden.js";
import { DropList } from "../repair/orders.js";
import type { LeaderView } from "../view/leader-view.js";

/**
 * Rule 17 (keep): drops the history entries whose paths have nothing as new, as after a ruined write was withdrawn.
 * The stores are sealed, so those writes can no longer land, and /minver is about to make them count as reached.
 */
export async function dropOrphans(view: LeaderView, target: bigint, signal: AbortSignal): Promise<void> {
  const { namespace, znodes, runtime } = view;
  const lowest = znodes.spared.reduce((low, { floor }) => (floor < low ? floor : low), znodes.minver);
  for (const keys of namespace.historySince(lowest)) {
    const drops = new DropList(view);
    for (const key of keys) {
      const write = writeKeptAt(key);
      if (!write || write.revision >= target || view.isReached(key)) continue;
      const [file, orphan] = [namespace.winner(write.path), namespace.winner(key)];
      if (!orphan || orphan.entry.tombstone || (file && !isNewer(write, file.entry))) continue;
      for (const store of orphan.holders) drops.add(store, orphan.entry);
      namespace.forgetWinner(key);
    }
    await drops.sendOrExpel();
    await sleep(runtime.clock, 0, signal);
  }
}
