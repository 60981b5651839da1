import { scope, sleep } from "../../core/async.js";
import { messageOf } from "../../core/errors.js";
import { awaitCopies, entriesShortOf } from "../view/await-copies.js";
import type { LeaderView } from "../view/leader-view.js";

const RETRY_MS = 1000;

/** Rule 2 (roster): takes missing stores off the roster once no winner depends on them. */
export async function writeOffMissingStores(view: LeaderView): Promise<never> {
  const { changes, runtime, signal } = view;
  const due = (): boolean =>
    view.members.registered.length < view.znodes.roster.stores.length && view.gates.mayWriteOff;
  for (;;) {
    await changes.until(due, { signal });
    const attempt = scope(signal, view.members.untilChange);
    try {
      if (!due() || !(await writeOff(view, attempt.signal))) await sleep(runtime.clock, RETRY_MS, attempt.signal);
    } catch (error) {
      runtime.log.debug({ cause: messageOf(error) }, "gave up a write-off");
    } finally {
      attempt.abort();
    }
  }
}

async function writeOff(view: LeaderView, signal: AbortSignal): Promise<boolean> {
  const { znodes, quorum } = view;
  const { away } = view.members;
  const doubtful = entriesShortOf(view, quorum);
  if ((await awaitCopies(view, doubtful, () => quorum, signal)) !== undefined) return false;
  await view.mutexes.roster.run(async () => {
    signal.throwIfAborted();
    const stays = (id: string): boolean => !away.includes(id);
    await znodes.changeRoster({ stores: znodes.roster.stores.filter(stays), lost: znodes.roster.lost.filter(stays) });
  });
  view.runtime.log.info({ stores: away }, "wrote stores off the roster");
  view.changes.notify();
  return true;
}
