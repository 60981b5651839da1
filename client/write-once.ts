import { asCairnError, CairnError, quote } from "../core/errors.js";
import { Verdict } from "../proto/gen/cairn/v1/nameserver_pb.js";
import { mayHaveLanded, type WriteResult } from "../transfer/write-result.js";
import type { Operation } from "./operation.js";

export interface Attempt {
  readonly revision: bigint;
  readonly result: WriteResult;
}

export interface Write {
  readonly path: string;
  readonly kind: "write" | "delete";
  /** Sends the write under this revision, or under a fresh one. It may throw only before it has sent a commit. */
  readonly attempt: (revision: bigint | undefined) => Promise<Attempt>;
}

/**
 * Rule 6 (acknowledge): retries a write so that it takes effect at most once. While an earlier try may have landed,
 * the revision stays the same: under a new one, the write could undo a delete that came between.
 */
export async function writeOnce(operation: Operation, { path, kind, attempt }: Write): Promise<bigint> {
  let inDoubt: bigint | undefined;
  try {
    for (;;) {
      const { revision, result } = await attempt(inDoubt);
      if (result.acknowledged) return revision;
      if (mayHaveLanded(result)) inDoubt = revision;
      if (inDoubt !== undefined) {
        const { verdict } = await operation.askLeader((leader, options) =>
          leader.confirmWrite({ path, revision }, options),
        );
        if (verdict === Verdict.ACKNOWLEDGED) return revision;
        if (verdict === Verdict.VOID) inDoubt = undefined;
        // The path is empty, which is all that a delete was for.
        if (verdict === Verdict.UNKNOWABLE && kind === "delete") return revision;
        if (verdict === Verdict.UNKNOWABLE)
          throw new CairnError("unavailable", "Collection passed it before it was confirmed.");
      }
      const superseded = result.refusal?.code === "condition_failed";
      await operation.pauseAfter(result.refusal && !superseded ? result.refusal : UNCONFIRMED);
    }
  } catch (error) {
    if (inDoubt === undefined || (operation.signal.aborted && !(error instanceof CairnError))) throw error;
    const { code, message } = asCairnError(error);
    const text = `The ${kind} of ${quote(path)} may or may not have taken effect, so check before you repeat it: ${message}`;
    throw new CairnError(code, text, { cause: error, outcomeUnknown: true });
  }
}

const UNCONFIRMED = new CairnError("unavailable", "No store that has it is registered with the leader.");
