import type { MessageInitShape } from "@bufbuild/protobuf";
import { asCairnError, type CairnError, type ErrorReason } from "../core/errors.js";
import { failureFromWire, failureToWire, required } from "../proto/convert.js";
import type * as wire from "../proto/gen/cairn/v1/common_pb.js";

/** What became of a write on some of the stores of its chain. */
export interface WriteResult {
  readonly holders: readonly string[];
  /** The leader has seen a write quorum. */
  readonly acknowledged: boolean;
  /** A store outside `holders` may hold it too, or holds something newer. */
  readonly uncertain: boolean;
  readonly refusal?: CairnError;
}

export const NOT_WRITTEN: WriteResult = { holders: [], acknowledged: false, uncertain: false };

export function mergeResults(a: WriteResult, b: WriteResult): WriteResult {
  return {
    holders: [...a.holders, ...b.holders],
    acknowledged: a.acknowledged || b.acknowledged,
    uncertain: a.uncertain || b.uncertain,
    refusal: weightOf(b.refusal) > weightOf(a.refusal) ? b.refusal : a.refusal,
  };
}

/** Ranks refusals, to pick the one to report. One that a retry cannot cure ranks highest. */
function weightOf(refusal: CairnError | undefined): number {
  if (!refusal) return 0;
  if (refusal.code !== "unavailable") return 3;
  return refusal.reason === "unsent" ? 1 : 2;
}

/** The result of a store that certainly did not commit. */
export function refused(error: unknown): WriteResult {
  return { ...NOT_WRITTEN, refusal: asCairnError(error) };
}

/** The result of a call that carried a commit and failed. */
export function failedCall(error: unknown): WriteResult {
  const refusal = asCairnError(error);
  const refusedAtOnce = refusal.code === "invalid" || refusal.code === "denied";
  return { ...NOT_WRITTEN, refusal, uncertain: !HAD_NO_EFFECT.has(refusal.reason) && !refusedAtOnce };
}

const HAD_NO_EFFECT = new Set<ErrorReason | undefined>(["unsent", "declined", "not_leader", "sealed"]);

export function mayHaveLanded(result: WriteResult): boolean {
  return result.holders.length > 0 || result.uncertain;
}

export function resultToWire(result: WriteResult): MessageInitShape<typeof wire.WriteResultSchema> {
  return { ...result, holders: [...result.holders], refusal: result.refusal && failureToWire(result.refusal) };
}

export function resultFromWire(message: wire.WriteResult | undefined): WriteResult {
  const { holders, acknowledged, uncertain, refusal } = required(message, "result");
  return { holders, acknowledged, uncertain, refusal: refusal && failureFromWire(refusal) };
}
