import { abortable, deferred } from "../../core/async.js";
import type { Entry, EntryId } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import type { Cancel } from "../../core/runtime.js";
import {
  failedCall,
  mayHaveLanded,
  mergeResults,
  NOT_WRITTEN,
  resultFromWire,
  type WriteResult,
} from "../../transfer/write-result.js";
import { unsettled } from "../reads/lookup.js";
import type { Repair } from "../repair/repair.js";
import type { LeaderView } from "../view/leader-view.js";
import { storesForEmpty } from "./chains.js";
import { settleWrite } from "./keeping.js";
import { isAcknowledged } from "./verdict.js";

const STORE_TIMEOUT_MS = 5000;
/** Once a quorum has the tombstone, a slow store gets this much longer before it is left to repair. */
const STRAGGLER_MS = 500;

/** Writes a tombstone. A failure has the reason `sealed` only if no store can have taken it. */
export async function writeTombstone(
  view: LeaderView,
  repair: Repair,
  id: EntryId & Pick<Entry, "lineage">,
): Promise<void> {
  const { runtime, signal } = view;
  const stores = storesForEmpty(view, id.path);
  const request = {
    term: view.znodes.term,
    path: id.path,
    version: id.revision,
    lineage: id.lineage,
    modifiedMs: BigInt(runtime.clock.wallMs()),
  };
  let result: WriteResult = NOT_WRITTEN;
  let waiting = stores.length;
  let cancelTimer: Cancel | undefined;
  const answered = deferred();
  const note = (answer: WriteResult): void => {
    result = mergeResults(result, answer);
    if (--waiting === 0) answered.resolve();
    else if (result.acknowledged) cancelTimer ??= runtime.clock.after(STRAGGLER_MS, answered.resolve);
  };
  for (const store of stores)
    store.client
      .delete(request, { timeoutMs: STORE_TIMEOUT_MS })
      .then((response) => note(resultFromWire(response.result)))
      .catch((error: unknown) => (store.noteFailure(error), note(failedCall(error))));

  await abortable(answered.promise, signal);
  cancelTimer?.();
  if (result.acknowledged) return;
  if (!mayHaveLanded(result) && result.refusal) throw result.refusal;
  // Its own failure might say that nothing was written.
  await settleWrite(view, repair, id).catch((error: unknown) => {
    if (!(error instanceof CairnError)) throw error;
  });
  if (!isAcknowledged(view, id)) throw unsettled(id.path);
}
