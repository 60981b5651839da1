import type { MessageInitShape } from "@bufbuild/protobuf";
import { asCairnError, type CairnError, type ErrorReason, isConnectionFailure } from "../core/errors.js";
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
  /** The stores that had no room for it. */
  readonly full: readonly string[];
}

export const NOT_WRITTEN: WriteResult = {
  holders: [],
  acknowledged: false,
  uncertain: false,
  refusal: undefined,
  full: [],
};

export function mergeResults(a: WriteResult, b: WriteResult): WriteResult {
  return {
    holders: [...a.holders, ...b.holders],
    acknowledged: a.acknowledged || b.acknowledged,
    uncertain: a.uncertain || b.uncertain,
    refusal: weightOf(b.refusal) > weightOf(a.refusal) ? b.refusal : a.refusal,
    full: [...a.full, ...b.full],
  };
}

/**
 * Ranks refusals, to pick the one to report. One that a retry cannot cure ranks highest. A full store says nothing
 * about the others, so it outranks only those that did not answer.
 */
function weightOf(refusal: CairnError | undefined): number {
  if (!refusal) return 0;
  if (isConnectionFailure(refusal)) return refusal.reason === "unsent" ? 1 : 2;
  if (refusal.code === "no_space") return 3;
  return refusal.code === "unavailable" ? 4 : 5;
}

/** The result of a store that certainly did not commit. */
export function refused(error: unknown, address: string): WriteResult {
  const refusal = asCairnError(error);
  return { ...NOT_WRITTEN, refusal, full: refusal.code === "no_space" ? [address] : [] };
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
  const { holders, acknowledged, uncertain, full, refusal } = result;
  return {
    acknowledged,
    uncertain,
    holders: [...holders],
    full: [...full],
    refusal: refusal && failureToWire(refusal),
  };
}

export function resultFromWire(message: wire.WriteResult | undefined): WriteResult {
  const { holders, acknowledged, uncertain, full, refusal } = required(message, "result");
  return { holders, acknowledged, uncertain, full, refusal: refusal && failureFromWire(refusal) };
}
