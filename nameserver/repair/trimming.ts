import type { Entry } from "../../core/entry.js";
import { SMALL_TRANSFER_BYTES } from "../../core/limits.js";
import { isWriteQuorum } from "../../core/quorum.js";
import { soundHolders } from "../namespace/namespace.js";
import { planTrim } from "../placement/repair-plan.js";
import type { BackgroundTask, Rest } from "../view/background.js";
import { inBatches } from "../view/batches.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import { DropList } from "./orders.js";

const BATCH_PATHS = 256;
const REST_MS = 500;

interface Trim {
  readonly entry: Entry;
  readonly keep: readonly Member[];
  readonly drop: readonly Member[];
}

/** Drops the copies beyond the replica count, such as a returning store's. */
export class Trimming implements BackgroundTask {
  readonly name = "trimming";

  constructor(
    private readonly view: LeaderView,
    private readonly isMoving: (path: string) => boolean,
  ) {}

  isDue(): boolean {
    return this.view.namespace.surplusCount > 0 && this.view.gates.mayPlanTrims;
  }

  async step(): Promise<Rest> {
    const { namespace, runtime, signal } = this.view;
    for await (const paths of inBatches(namespace.surplus(), runtime.clock, signal))
      await trimPaths(this.view, paths, this.isMoving);
    return { ms: REST_MS };
  }
}

async function trimPaths(
  view: LeaderView,
  paths: readonly string[],
  isMoving: (path: string) => boolean,
): Promise<void> {
  let batch: Trim[] = [];
  for (const path of paths) {
    const winner = view.namespace.winner(path);
    const plan = winner && !isMoving(path) && planTrim(winner, view.replicas, view.quorum);
    if (!plan || plan.drop.some(cannotDrop)) continue;
    batch.push({ entry: winner.entry, ...plan });
    if (batch.length < BATCH_PATHS && winner.entry.size <= SMALL_TRANSFER_BYTES) continue;
    await trim(view, batch);
    batch = [];
  }
  await trim(view, batch);
}

/** The only way in which a sound copy of a winner is dropped. Resolves to the entries that were trimmed. */
export async function trim(view: LeaderView, batch: readonly Trim[]): Promise<Entry[]> {
  const { namespace } = view;
  const trimmed: Entry[] = [];
  if (batch.length === 0) return trimmed;
  const verified = await Promise.all(batch.map(verifyKeepers));
  await view.mutexes.removal.run(async () => {
    if (!view.gates.inCommand) return;
    const drops = new DropList(view);
    for (const [position, { entry, keep, drop }] of batch.entries()) {
      const winner = namespace.winner(entry.path);
      if (!verified[position] || winner?.entry.revision !== entry.revision) continue;
      if (keep.length < view.replicas || !keep.every((store) => soundHolders(winner).includes(store))) continue;
      // Rule 15 (zones): the quorum may have changed since the keepers were chosen.
      if (!isWriteQuorum(keep, view.quorum)) continue;
      // A store that does not confirm a drop is expelled, and all of its files would then be copied.
      if (drop.some(cannotDrop)) continue;
      if (keep.some((store) => store.suspect)) continue;
      trimmed.push(entry);
      for (const store of drop.filter((holder) => winner.holders.includes(holder))) {
        // It stops counting now, since it may be gone at any moment from here on.
        namespace.remove(store, entry);
        drops.add(store, entry);
      }
    }
    await drops.sendOrExpel();
  });
  return trimmed;
}

function cannotDrop({ stopping, disk }: Member): boolean {
  return stopping || disk.unwritable === true;
}

/** Rule 11 (damage): the view may be stale, so the copies that stay are read to their ends first. */
async function verifyKeepers({ entry: { path, revision }, keep }: Trim): Promise<boolean> {
  const checks = await Promise.allSettled(
    keep.map(({ client, signal }) => client.verify({ path, revision }, { signal })),
  );
  return checks.every(({ status }) => status === "fulfilled");
}
