import type { Database } from "better-sqlite3";
import { maxVersion } from "../../core/entry.js";
import type { SeenState } from "../../core/term.js";
import { damagedIndex } from "./rows.js";

/** The index's one row about the store itself. */
export interface StoreState {
  storeId: string;
  /** Undefined until the store joins a cluster. */
  seen: SeenState | undefined;
  seal: bigint;
  /** No entry with a lower version is left. */
  sweptBelow: bigint;
  /** Every file up to `watermarkReport` has at least this version, whatever its row says. */
  watermarkVersion: bigint;
  watermarkReport: number;
  lastReport: number;
  files: number;
  tombstones: number;
  damaged: number;
  usedBytes: number;
}

export function minverOf(state: Readonly<StoreState>): bigint {
  return state.seen?.minver ?? 0n;
}

/** Rule 3 (seal): knowing /minver seals a store at that value too. */
export function sealOf(state: Readonly<StoreState>): bigint {
  return maxVersion(state.seal, minverOf(state));
}

type StateRow = [string, string | null, ...bigint[]];

export function loadState(database: Database): StoreState {
  const row = database.prepare<[], StateRow>("SELECT * FROM state").raw().safeIntegers().get();
  if (!row) throw damagedIndex("the row about the store itself is missing");
  const [storeId, seen, seal = 0n, sweptBelow = 0n, watermarkVersion = 0n, ...counts] = row;
  const [watermarkReport = 0, lastReport = 0, files = 0, tombstones = 0, damaged = 0, usedBytes = 0] =
    counts.map(Number);
  return {
    storeId,
    seen: seen === null ? undefined : parseSeen(seen),
    ...{ seal, sweptBelow, watermarkVersion, watermarkReport, lastReport, files, tombstones, damaged, usedBytes },
  };
}

export function stateSaver(database: Database): (state: StoreState) => void {
  const update = database.prepare(`
    UPDATE state SET seen = @seen, seal = @seal, swept_below = @sweptBelow, watermark_version = @watermarkVersion,
      watermark_report = @watermarkReport, last_report = @lastReport, files = @files, tombstones = @tombstones,
      damaged = @damaged, used_bytes = @usedBytes`);
  return (state) => void update.run({ ...state, seen: state.seen ? formatSeen(state.seen) : null });
}

const BIGINT_FIELDS = new Set(["epoch", "rosterSerial", "minver", "maxver"]);

export function formatSeen(seen: SeenState): string {
  const { clusterId, epoch, termId, rosterSerial, storeIds, replicas, quorum, minver, maxver } = seen;
  const fields = { clusterId, epoch, termId, rosterSerial, storeIds, replicas, quorum, minver, maxver };
  return JSON.stringify(fields, (_, value: unknown) => (typeof value === "bigint" ? String(value) : value));
}

function parseSeen(text: string): SeenState {
  return JSON.parse(text, (name, value: unknown) =>
    BIGINT_FIELDS.has(name) ? BigInt(value as string) : value,
  ) as SeenState;
}

/** Nothing that a store has seen is ever unseen, whatever order the news comes in. */
export function mergeSeen(known: SeenState | undefined, news: SeenState): SeenState {
  if (!known) return news;
  const newer = news.epoch > known.epoch || (news.epoch === known.epoch && news.rosterSerial >= known.rosterSerial);
  return {
    ...(newer ? news : known),
    minver: maxVersion(news.minver, known.minver),
    maxver: maxVersion(news.maxver, known.maxver),
  };
}
