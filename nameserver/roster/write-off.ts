import { scope, sleep } from "../../core/async.js";
import { messageOf } from "../../core/errors.js";
import { awaitSafety, entriesShortOf } from "../view/await-copies.js";
import type { Cluster } from "../view/leader-view.js";

const RETRY_MS = 1000;

/** Rule 2 (roster): takes missing stores off the roster once no winner depends on them. */
export async function writeOffMissingStores(cluster: Cluster): Promise<never> {
  const { changes, runtime, signal } = cluster;
  const due = (): boolean =>
    cluster.registered.length < cluster.ledger.roster.stores.length &&
    cluster.registered.length >= cluster.quorum &&
    cluster.complete &&
    cluster.counted &&
    cluster.inCommand;
  for (;;) {
    await changes.until(due, { signal });
    const attempt = scope(signal, cluster.untilMembersChange);
    try {
      if (!due() || !(await writeOff(cluster, attempt.signal))) await sleep(runtime.clock, RETRY_MS, attempt.signal);
    } catch (error) {
      runtime.log.debug({ cause: messageOf(error) }, "gave up a write-off");
    } finally {
      attempt.abort();
    }
  }
}

async function writeOff(cluster: Cluster, signal: AbortSignal): Promise<boolean> {
  const { ledger, quorum, away } = cluster;
  const doubtful = entriesShortOf(cluster, quorum);
  if ((await awaitSafety(cluster, doubtful, () => quorum, signal)) !== undefined) return false;
  await cluster.rosterTurn.run(async () => {
    signal.throwIfAborted();
    const stays = (id: string): boolean => !away.includes(id);
    await ledger.changeRoster({ stores: ledger.roster.stores.filter(stays), lost: ledger.roster.lost.filter(stays) });
  });
  cluster.runtime.log.info({ stores: away }, "wrote stores off the roster");
  cluster.changes.notify();
  return true;
}
