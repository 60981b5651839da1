import type { Database } from "better-sqlite3";
import { assert } from "../../core/assert.js";
import { maxVersion } from "../../core/entry.js";
import type { SeenState } from "../../core/term.js";
import { damagedIndex, digestOf } from "./rows.js";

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
  /** The sizes of the files, each in full. */
  usedBytes: number;
  /** Those of `files` that are hidden entries. */
  hiddenEntries: number;
  /** The sizes of the blobs that only history entries refer to. */
  keptBytes: number;
  /** How far the background scrub has got. 0 between passes. */
  scrubbedReport: number;
  /** By the wall clock. */
  scrubEndedMs: number;
}

export function minverOf(state: Readonly<StoreState>): bigint {
  return state.seen?.minver ?? 0n;
}

/** Rule 3 (seal): knowing /minver seals a store at that value too. */
export function sealOf(state: Readonly<StoreState>): bigint {
  return maxVersion(state.seal, minverOf(state));
}

/** The files up to this report number are under a watermark that has kept up, so none of them is below `minver`. */
export function liveThrough(state: Readonly<StoreState>, minver: bigint): number {
  return state.watermarkVersion >= minver ? state.watermarkReport : 0;
}

/**
 * The store has no outdated copy that a /minver up to here would expire. A round drops those before it raises the
 * watermark. A revival raises it first, but always above the seal, since the store missed that round.
 */
export function collectedTo({ seal, watermarkVersion, sweptBelow }: Readonly<StoreState>): bigint {
  return watermarkVersion <= seal ? maxVersion(watermarkVersion, sweptBelow) : sweptBelow;
}

/** Checked inside each transaction, so that one which fails is rolled back. */
export function assertSafeChange(before: Readonly<StoreState>, after: Readonly<StoreState>): void {
  assert(after.seal >= before.seal, "a store's seal never falls");
  assert(after.watermarkVersion >= before.watermarkVersion, "a store's watermark never falls");
  assert(minverOf(after) >= minverOf(before), "a store never forgets a /minver that it has seen");
  assert(after.sweptBelow <= minverOf(after), "a store sweeps only below /minver");
  if (!before.seen) return;
  assert(after.seen?.clusterId === before.seen.clusterId, "a store stays in the cluster that it joined");
  assert((after.seen?.epoch ?? 0n) >= before.seen.epoch, "a store never forgets an epoch that it has seen");
}

const VERSION_COLUMNS = new Set(["seal", "swept_below", "watermark_version"]);

export function loadState(database: Database, { verify = true } = {}): StoreState {
  const row = database.prepare<[], Record<string, string | bigint | null>>("SELECT * FROM state").safeIntegers().get();
  if (!row) throw damagedIndex("the row about the store itself is missing");
  const { digest, ...columns } = row;
  // A flipped bit in the watermark or in /minver would expire every file, or revive deleted ones.
  if (verify && digest !== digestOf(Object.values(columns)))
    throw damagedIndex("the row about the store itself does not match its digest");
  const fields = Object.entries(columns).map(([column, value]) => [
    fieldOf(column),
    typeof value === "bigint" && !VERSION_COLUMNS.has(column) ? Number(value) : value,
  ]);
  const seen = typeof columns.seen === "string" ? parseSeen(columns.seen) : undefined;
  return { ...Object.fromEntries(fields), seen } as StoreState;
}

export function stateSaver(database: Database): (state: StoreState) => void {
  const columns = database
    .prepare("SELECT * FROM state")
    .columns()
    .map(({ name }) => name);
  const update = database.prepare(`UPDATE state SET ${columns.map((column) => `${column} = ?`).join()}`);
  const fields = columns.slice(0, -1).map(fieldOf) as (keyof StoreState)[];
  let last: { seen?: SeenState; text: string | null } = { text: null };
  return (state) => {
    if (state.seen !== last.seen) last = { seen: state.seen, text: state.seen ? formatSeen(state.seen) : null };
    const values = fields.map((field) => (field === "seen" ? last.text : state[field]));
    update.run(...values, digestOf(values));
  };
}

function fieldOf(column: string): string {
  return column.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
}

const BIGINT_FIELDS = new Set(["epoch", "rosterSerial", "minver", "maxver", "floor", "through"]);

function formatSeen(seen: SeenState): string {
  return JSON.stringify(seen, (_, value: unknown) => (typeof value === "bigint" ? `${value}` : value));
}

function parseSeen(text: string): SeenState {
  return JSON.parse(text, (name, value: unknown) =>
    BIGINT_FIELDS.has(name) ? BigInt(value as string) : value,
  ) as SeenState;
}

export function isNews(known: SeenState, news: SeenState): boolean {
  return hasLaterRoster(news, known) || news.minver > known.minver || news.maxver > known.maxver;
}

function hasLaterRoster(a: SeenState, b: SeenState): boolean {
  return a.epoch > b.epoch || (a.epoch === b.epoch && a.rosterSerial > b.rosterSerial);
}

/** Nothing that a store has seen is ever unseen, whatever order the news comes in. */
export function mergeSeen(known: SeenState | undefined, news: SeenState): SeenState {
  if (!known) return news;
  return {
    ...(hasLaterRoster(news, known) ? news : known),
    minver: maxVersion(news.minver, known.minver),
    maxver: maxVersion(news.maxver, known.maxver),
  };
}
