import { asCairnError, CairnError, quote } from "../../core/errors.js";
import { Verdict, type WriteKind } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { mayHaveLanded, type WriteResult } from "../../transfer/write-result.js";
import type { Operation } from "../connection/operation.js";

export interface Attempt<Sent> {
  readonly sent: Sent;
  readonly result: WriteResult;
  /** Stores had no room for it, and the next try will go to others. */
  readonly goesElsewhere?: boolean;
}

export interface Write<Sent> {
  readonly path: string;
  readonly noun: "write" | "delete";
  readonly kind: WriteKind;
  /** It has done its job if the path has been empty at any moment since, as a plain delete has. */
  readonly onlyEmpties?: boolean;
  /**
   * Resends `earlier` unchanged if it is given, and otherwise sends the write under a fresh revision. It may throw only
   * before it sends a commit.
   */
  readonly attempt: (earlier: Sent | undefined) => Promise<Attempt<Sent>>;
}

/**
 * Rule 6 (acknowledge): retries a write so that it takes effect at most once. While an earlier try may have landed,
 * the revision stays the same: under a new one, the write could undo a delete that came between.
 */
export async function writeOnce<Sent extends { readonly revision: bigint }>(
  operation: Operation,
  { path, noun, kind, onlyEmpties, attempt }: Write<Sent>,
): Promise<Sent> {
  let inDoubt: Sent | undefined;
  // A write that found no room keeps its revision too, since an unused grant costs a conditional write a round.
  let unplaced: Sent | undefined;
  try {
    for (;;) {
      const { sent, result, goesElsewhere } = await attempt(inDoubt ?? unplaced);
      if (result.acknowledged) return sent;
      if (mayHaveLanded(result)) inDoubt = sent;
      unplaced = goesElsewhere && inDoubt === undefined ? sent : undefined;
      if (inDoubt !== undefined) {
        const { verdict } = await operation.askLeader((leader, options) =>
          leader.confirmWrite({ path, revision: sent.revision, kind }, options),
        );
        if (verdict === Verdict.ACKNOWLEDGED) return sent;
        if (verdict === Verdict.VOID) inDoubt = undefined;
        if (verdict === Verdict.UNKNOWABLE && onlyEmpties) return sent;
        if (verdict === Verdict.UNKNOWABLE)
          throw new CairnError("unavailable", "Later writes or collection have left no trace of it.");
      }
      if (goesElsewhere) continue;
      await operation.pauseAfter(causeOf(result));
    }
  } catch (error) {
    if (inDoubt === undefined || (operation.signal.aborted && !(error instanceof CairnError))) throw error;
    const { code, message } = asCairnError(error);
    const text = `The ${noun} of ${quote(path)} may or may not have taken effect, so check before you repeat it: ${message}`;
    throw new CairnError(code, text, { cause: error, outcomeUnknown: true });
  }
}

/** A store that has something newer, or that is full when another has taken the write, is no reason to give up. */
function causeOf({ refusal, holders }: WriteResult): CairnError {
  const harmless = refusal?.code === "condition_failed" || (refusal?.code === "no_space" && holders.length > 0);
  return refusal && !harmless ? refusal : UNCONFIRMED;
}

const UNCONFIRMED = new CairnError("unavailable", "No store that has it is registered with the leader.");
