import { type Entry, type EntryId, isNewer, maxVersion, sameContent } from "../../core/entry.js";
import { fromHistoryEntry, toHistoryEntry } from "../../core/hidden.js";
import type { SeenState, SparedPath } from "../../core/term.js";
import type { BlobSlice, Held } from "./rows.js";
import { liveThrough, mergeSeen, minverOf, sealOf, type StoreState } from "./state.js";
import { type EntryChange, SWEEP_ROWS, type Tables } from "./tables.js";

export interface Put {
  readonly entry: Entry;
  readonly slices: readonly BlobSlice[];
  /** What must clear the seal: a write's revision, or a copy's ticket. */
  readonly ticket: bigint;
  readonly epoch?: bigint;
  readonly damaged?: boolean;
}

export interface Revival {
  readonly minver: bigint;
  /** Where the page before this one ended. */
  readonly afterReport?: number;
  readonly throughReport: number;
  readonly outdatedPaths: readonly string[];
}

export type PutOutcome = "stored" | "already held" | "superseded" | "sealed" | "conflict";

type Report = (change: EntryChange) => void;

/**
 * Every change to a store's index. Each command decides and writes within one transaction, so that nothing can
 * come between a check and what it allows.
 */
export const commands = {
  put(tables: Tables, report: Report, { entry, slices, ticket, epoch, damaged = false }: Put): PutOutcome {
    const { state } = tables;
    const previous = tables.get(entry.path);
    // An entry below /minver no longer counts, so any write may replace it.
    const held = previous && previous.entry.version >= minverOf(state) ? previous : undefined;
    if (held?.entry.revision === entry.revision) {
      if (!sameContent(held.entry, entry)) return "conflict";
      if (damaged || !held.damaged) return "already held";
    }
    // Rule 3 (seal): the leader has chosen what to keep, and a latecomer would be swept or outlive its tombstone.
    if (ticket < sealOf(state) || entry.version < minverOf(state)) return "sealed";
    if (held && isNewer(held.entry, entry)) return "superseded";
    const stored =
      held?.entry.revision === entry.revision
        ? { ...entry, version: maxVersion(held.entry.version, entry.version) }
        : entry;
    tables.insert(stored, slices, damaged, previous);
    // Rule 12 (identity): the write proves that this term's /maxver got this far, which a restored oracle may deny.
    if (state.seen && state.seen.epoch === epoch && entry.revision > state.seen.maxver)
      state.seen = { ...state.seen, maxver: entry.revision };
    // The expired entry may have the higher revision, and a standby that still had it would ignore the new one.
    if (previous && !held) report(expiryOf(previous));
    report({ entry: stored, damaged, removed: false });
    return "stored";
  },

  /**
   * Rule 17 (keep): a write in a kept folder. It is kept even if a newer one came first, since that will acknowledge it.
   * The file is reported last, because the answer to the last report is the write's.
   */
  putAndKeep(tables: Tables, report: Report, write: Put): PutOutcome {
    const changes: EntryChange[] = [];
    const outcome = commands.put(tables, (change) => changes.push(change), write);
    if (outcome !== "sealed" && outcome !== "conflict")
      commands.put(tables, report, { ...write, entry: toHistoryEntry(write.entry) });
    changes.forEach(report);
    return outcome;
  },

  /** The leader's own writes. It passes over a history entry whose file is not here, and sound. */
  putHidden(tables: Tables, report: Report, { entries, epoch }: { entries: readonly Entry[]; epoch?: bigint }): void {
    for (const entry of entries) {
      const slices = entry.size === 0 ? [] : slicesOfKeptFile(tables, entry);
      if (slices) commands.put(tables, report, { entry, slices, ticket: entry.revision, epoch });
    }
  },

  bump(tables: Tables, report: Report, bump: { ids: readonly EntryId[]; version: bigint }): number {
    const version = bump.version < sealOf(tables.state) ? bump.version : sealOf(tables.state);
    let bumped = 0;
    for (const { path, revision } of bump.ids) {
      const held = tables.get(path);
      if (held?.entry.revision === revision && raise(tables, report, held, version)) bumped++;
    }
    return bumped;
  },

  /**
   * Rule 16 (spare), for a store that has missed a round: these entries outlast the /minver that it learns. That seals
   * it too, or a late write could replace one of them and then expire.
   */
  spare(tables: Tables, report: Report, { spared, seen }: { spared: readonly SparedPath[]; seen: SeenState }): void {
    for (const { path, floor } of spared) {
      const held = tables.get(path);
      if (held && held.entry.version >= floor) raise(tables, report, held, seen.minver);
    }
    commands.remember(tables, report, seen);
  },

  /** Bumps every file up to a report number without touching a row. False if that could revive one. */
  raiseWatermark(
    tables: Tables,
    _: Report,
    { version, throughReport }: { version: bigint; throughReport: number },
  ): boolean {
    const { state } = tables;
    if (version <= state.watermarkVersion) return true;
    if (version > state.seal || state.sweptBelow < minverOf(state)) return false;
    if (throughReport < state.watermarkReport || throughReport > state.lastReport) return false;
    state.watermarkVersion = version;
    state.watermarkReport = throughReport;
    tables.saveState();
    return true;
  },

  /**
   * Rule 10 (return): only the leader may lift files from below /minver, because only it knows which still win. The
   * others go first, so that the watermark can lift the rest without touching a row. False if the order does not fit.
   */
  revive(tables: Tables, report: Report, page: Revival): boolean {
    const { minver, throughReport, outdatedPaths } = page;
    const { state } = tables;
    if (minver !== minverOf(state) || minver < state.watermarkVersion || throughReport > state.lastReport) return false;
    const afterReport = liveThrough(state, minver);
    if (throughReport <= afterReport) return true;
    // The page before has not been taken, and the watermark would lift its outdated files.
    if (afterReport < (page.afterReport ?? 0)) return false;
    const outdated = new Set(outdatedPaths);
    for (const held of tables.rowsBelow(minver, afterReport, throughReport)) {
      const { entry, damaged } = held;
      if (entry.tombstone) continue;
      if (outdated.has(entry.path)) {
        tables.remove(held);
        report(expiryOf(held));
      } else {
        report({ entry: { ...entry, version: minver }, damaged, removed: false });
      }
    }
    // Files further on may lose the old watermark, which left them below /minver in any case.
    state.watermarkVersion = minver;
    state.watermarkReport = throughReport;
    tables.saveState();
    return true;
  },

  seal({ state }: Tables, _: Report, target: bigint): number {
    state.seal = maxVersion(state.seal, target);
    return state.lastReport;
  },

  drop(tables: Tables, report: Report, ids: readonly EntryId[]): number {
    let dropped = 0;
    for (const { path, revision } of ids) {
      const held = tables.get(path);
      if (held?.entry.revision !== revision) continue;
      tables.remove(held);
      report({ entry: held.entry, damaged: held.damaged, removed: true });
      dropped++;
    }
    return dropped;
  },

  /** One bounded step of a sweep, to be repeated with `resumeAt` until that is undefined. */
  sweep(
    tables: Tables,
    report: Report,
    step: { minver: bigint; resumeAt: number; rows?: number },
  ): { swept: number; resumeAt?: number } {
    const { state } = tables;
    const minver = step.minver < minverOf(state) ? step.minver : minverOf(state);
    const { rows = SWEEP_ROWS } = step;
    const tombstones = tables.tombstonesBelow(minver, rows);
    const remove = (held: Held): void => {
      tables.remove(held);
      report(expiryOf(held));
    };
    tombstones.forEach(remove);
    if (tombstones.length === rows) return { swept: rows, resumeAt: step.resumeAt };
    const { found, next } = tables.scanBelow(minver, Math.max(step.resumeAt, liveThrough(state, minver)), rows);
    found.forEach(remove);
    if (next === undefined) state.sweptBelow = maxVersion(state.sweptBelow, minver);
    return { swept: tombstones.length + found.length, resumeAt: next };
  },

  /** Reports what a sweep would remove, and leaves it. Undefined if that would take more than one step. */
  reportExpired(tables: Tables, report: Report): { minver: bigint; files: number } | undefined {
    const minver = minverOf(tables.state);
    if (tables.state.sweptBelow >= minver) return { minver, files: 0 };
    const tombstones = tables.tombstonesBelow(minver);
    const { found, next } = tables.scanBelow(minver, liveThrough(tables.state, minver));
    if (tombstones.length === SWEEP_ROWS || next !== undefined) return undefined;
    const files = found.filter(({ entry }) => !entry.tombstone);
    for (const held of [...tombstones, ...files]) report(expiryOf(held));
    return { minver, files: files.length };
  },

  /** Rule 11 (damage): the row stays, so that the leader still knows that this revision exists. */
  markDamaged(tables: Tables, report: Report, found: { path: string; report: number; damaged: boolean }): void {
    const { damaged } = found;
    const held = tables.get(found.path);
    if (held?.report !== found.report || held.damaged === damaged) return;
    tables.update(held, { ...held, damaged });
    report(
      held.entry.version < minverOf(tables.state) ? expiryOf(held) : { entry: held.entry, damaged, removed: false },
    );
  },

  noteScrub({ state }: Tables, _: Report, progress: Pick<StoreState, "scrubbedReport" | "scrubEndedMs">): void {
    Object.assign(state, progress);
  },

  remember({ state }: Tables, _: Report, seen: SeenState): void {
    if (!state.seen || state.seen.clusterId === seen.clusterId) state.seen = mergeSeen(state.seen, seen);
  },

  /** Shows whether the index can be written. */
  probe(tables: Tables): void {
    tables.touch();
  },

  /** A blob has a row before it has a file, so a crash can leave no file that the index does not know of. */
  announceBlob(tables: Tables, _: Report, id: number): void {
    tables.announceBlob(id);
  },

  forgetBlobs(tables: Tables, _: Report, ids: readonly number[]): void {
    for (const id of ids) tables.forgetBlob(id);
  },
};

function slicesOfKeptFile(tables: Tables, historyEntry: Entry): BlobSlice[] | undefined {
  const wanted = fromHistoryEntry(historyEntry);
  const file = tables.get(wanted.path);
  const isSame = file?.entry.revision === wanted.revision && sameContent(file.entry, wanted);
  return isSame && !file.damaged ? tables.slicesOf(file) : undefined;
}

/** False if the entry is there already, or no longer counts. */
function raise(tables: Tables, report: Report, held: Held, version: bigint): boolean {
  if (held.entry.version >= version || held.entry.version < minverOf(tables.state)) return false;
  const entry = { ...held.entry, version };
  tables.update(held, { ...held, entry });
  report({ entry, damaged: held.damaged, removed: false });
  return true;
}

function expiryOf({ entry, damaged }: Held): EntryChange {
  return { entry, damaged, removed: true, expired: true };
}

export type CommandName = keyof typeof commands;
export type Argument<Name extends CommandName> = Parameters<(typeof commands)[Name]>[2];
export type Result<Name extends CommandName> = ReturnType<(typeof commands)[Name]>;
