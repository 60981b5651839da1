import type { Database, Statement } from "better-sqlite3";
import { assert } from "../../core/assert.js";
import { isNewer } from "../../core/entry.js";
import { isHidden } from "../../core/hidden.js";
import {
  type BlobRecord,
  type BlobSlice,
  type EntryRow,
  fromRow,
  type Held,
  HELD_ROW,
  type HeldRow,
  toRow,
} from "./rows.js";
import { loadState, minverOf, stateSaver, type StoreState } from "./state.js";

/** How many rows one step of a sweep looks at. */
export const SWEEP_ROWS = 2000;

/** What the leader is told about one entry. */
export interface EntryChange {
  readonly entry: Held["entry"];
  readonly damaged: boolean;
  readonly removed: boolean;
  /** Removed for being below /minver. The leader knows that already, so only standbys are told. */
  readonly expired?: boolean;
}

export function selectHeld<P extends unknown[]>(database: Database, condition: string): Statement<P, HeldRow> {
  return database.prepare<P, HeldRow>(`SELECT ${HELD_ROW} FROM held WHERE ${condition}`).pluck();
}

/** Changes rows, and keeps the counts and the blobs' references in step with them. It decides nothing. */
export class Tables {
  state: StoreState;
  /** A blob's file has lost its last reference. */
  madeGarbage = false;
  private readonly sql;

  constructor(private readonly database: Database) {
    this.state = loadState(database);
    this.sql = {
      byPath: selectHeld<[string]>(database, "path = ?"),
      tombstonesBelow: selectHeld<[bigint, number]>(database, "tombstone AND own_version < ? LIMIT ?"),
      anyBelow: selectHeld<[number, number, bigint]>(database, "report > ? AND report <= ? AND version < ?"),
      reportAhead: database
        .prepare<[number, number], number>(
          "SELECT report FROM entries WHERE report > ? ORDER BY report LIMIT 1 OFFSET ?",
        )
        .pluck(),
      insert: database.prepare<EntryRow>("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"),
      write: database.prepare<EntryRow>(
        "INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
      ),
      remove: database.prepare<[number]>("DELETE FROM entries WHERE report = ?"),
      blob: database.prepare<[number], BlobRecord>("SELECT id, size, checksums, bytes FROM blobs WHERE id = ?"),
      announceBlob: database.prepare<[number]>("INSERT INTO blobs VALUES (?, 0, 0, x'', NULL, 0)"),
      referBlob: database.prepare<[number, number, Uint8Array, Uint8Array | null, number]>(`
        INSERT INTO blobs VALUES (?, 1, ?, ?, ?, ?)
        ON CONFLICT DO UPDATE SET
          refs = refs + 1, kept_refs = kept_refs + excluded.kept_refs, size = excluded.size, checksums = excluded.checksums`),
      removeInlineBlob: database.prepare<[number]>("DELETE FROM blobs WHERE id = ? AND refs = 1 AND bytes NOT NULL"),
      releaseBlob: database.prepare<[number, number]>(
        "UPDATE blobs SET refs = refs - 1, kept_refs = kept_refs - ? WHERE id = ?",
      ),
      // RETURNING would cost more than the update does.
      refsOf: database.prepare<[number], number>("SELECT refs FROM blobs WHERE id = ?").pluck(),
      keptSize: database
        .prepare<[number], number>("SELECT size FROM blobs WHERE id = ? AND refs > 0 AND refs = kept_refs")
        .pluck(),
      forgetBlob: database.prepare<[number]>("DELETE FROM blobs WHERE id = ? AND refs = 0"),
      saveState: stateSaver(database),
    };
  }

  get(path: string): Held | undefined {
    const row = this.sql.byPath.get(path);
    return row === undefined ? undefined : fromRow(row);
  }

  tombstonesBelow(version: bigint, rows = SWEEP_ROWS): Held[] {
    return this.sql.tombstonesBelow.all(version, rows).map(fromRow);
  }

  /** Looks at the next rows after a report number. `next` is where to go on, unless that was the end. */
  scanBelow(version: bigint, afterReport: number, rows = SWEEP_ROWS): { found: Held[]; next?: number } {
    const next = this.sql.reportAhead.get(afterReport, rows - 1);
    return { found: this.rowsBelow(version, afterReport, next ?? this.state.lastReport), next };
  }

  rowsBelow(version: bigint, afterReport: number, throughReport: number): Held[] {
    return this.sql.anyBelow.all(afterReport, throughReport, version).map(fromRow);
  }

  /** Writes a new entry in place of `previous`. */
  insert(entry: Held["entry"], slices: readonly BlobSlice[], damaged: boolean, previous: Held | undefined): void {
    const minver = minverOf(this.state);
    assert(entry.version >= minver, "nothing is written below /minver");
    assert(
      !previous || previous.entry.version < minver || !isNewer(previous.entry, entry),
      "an entry that counts is never replaced by an older one",
    );
    const hidden = Number(isHidden(entry.path));
    for (const { blob } of slices)
      this.changeBlob(blob.id, hidden, () =>
        this.sql.referBlob.run(blob.id, blob.size, blob.checksums, blob.bytes, hidden),
      );
    if (previous) this.remove(previous);
    const held: Held = {
      report: ++this.state.lastReport,
      entry,
      damaged,
      extents: slices.map(({ blob, offset, length }) => [blob.id, offset, length]),
    };
    this.sql.insert.run(...toRow(held));
    this.count(held, 1);
  }

  /** Changes a version or a damage mark. The content and the report number stay. */
  update(before: Held, after: Held): void {
    this.sql.write.run(...toRow(after));
    this.count(before, -1);
    this.count(after, 1);
  }

  remove(held: Held): void {
    this.sql.remove.run(held.report);
    this.count(held, -1);
    const hidden = Number(isHidden(held.entry.path));
    for (const [blobId] of held.extents)
      this.changeBlob(blobId, hidden, () => {
        if (this.sql.removeInlineBlob.run(blobId).changes > 0) return;
        this.sql.releaseBlob.run(hidden, blobId);
        if (this.sql.refsOf.get(blobId) === 0) this.madeGarbage = true;
      });
  }

  /** For another entry to refer to. Undefined if a blob is missing. */
  slicesOf({ extents }: Held): BlobSlice[] | undefined {
    const slices = extents.map(([id, offset, length]) => ({ blob: this.sql.blob.get(id), offset, length }));
    return slices.every((slice): slice is BlobSlice => slice.blob !== undefined) ? slices : undefined;
  }

  announceBlob(id: number): void {
    this.sql.announceBlob.run(id);
  }

  forgetBlob(id: number): void {
    this.sql.forgetBlob.run(id);
  }

  /** Writes a page and changes nothing. SQLite would skip an update that leaves a row as it is. */
  touch(): void {
    this.database.pragma(`user_version = ${this.database.pragma("user_version", { simple: true }) as number}`);
  }

  /** The view `held` reads the watermark from the table, so a change to it must be saved before the next query. */
  saveState(): void {
    this.sql.saveState(this.state);
  }

  private count({ entry, damaged }: Held, sign: 1 | -1): void {
    this.state[entry.tombstone ? "tombstones" : "files"] += sign;
    if (!isHidden(entry.path)) this.state.usedBytes += sign * entry.size;
    else if (!entry.tombstone) this.state.hiddenEntries += sign;
    if (damaged) this.state.damaged += sign;
  }

  private changeBlob(id: number, hidden: number, change: () => unknown): void {
    if (!hidden && this.state.hiddenEntries === 0) return void change();
    this.state.keptBytes -= this.sql.keptSize.get(id) ?? 0;
    change();
    this.state.keptBytes += this.sql.keptSize.get(id) ?? 0;
  }
}
