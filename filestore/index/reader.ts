import type { Database, Statement } from "better-sqlite3";
import { encodedSizeBound, type EntryId } from "../../core/entry.js";
import { PAGE_BYTES } from "../../core/limits.js";
import { type BlobRecord, damagedIndex, fromRow, type Held, type HeldRow } from "./rows.js";
import { selectHeld } from "./tables.js";

/** So many of the longest keys still fit one message. */
const IDS_IN_PAGE = 900;
const MOST_SKIPPED_ROWS = 20_000;
const SOUND_BETWEEN = "path > ? AND path < ? AND size > 0 AND NOT damaged";

export interface ListedId {
  readonly report: number;
  readonly entry: EntryId;
  /** It is no tombstone, and is below the version that was given. */
  readonly isFileBelow: boolean;
}

/** Queries that run on the event loop. Each touches a bounded number of rows and sees only flushed commits. */
export class IndexReader {
  private readonly sql;
  private readonly inSnapshot: (read: () => unknown) => unknown;

  /** `onFailure` hears of every error, since none can be anything but a damaged index or a failing disk. */
  constructor(
    database: Database,
    private readonly onFailure: (error: unknown) => never,
  ) {
    this.inSnapshot = database.transaction((read: () => unknown) => read());
    this.sql = {
      byPath: selectHeld<[string]>(database, "path = ?"),
      afterPath: selectHeld<[string]>(database, "path > ? ORDER BY path"),
      firstSound: selectHeld<[string, string]>(database, `${SOUND_BETWEEN} ORDER BY path LIMIT 1`),
      lastSound: selectHeld<[string, string]>(database, `${SOUND_BETWEEN} ORDER BY path DESC LIMIT 1`),
      afterReport: selectHeld<[number]>(database, "report > ? ORDER BY report"),
      idsAfterReport: database
        .prepare<[bigint, number], [bigint, string, bigint, bigint]>(
          `SELECT report, path, revision, NOT tombstone AND version < ? FROM held WHERE report > ? ORDER BY report LIMIT ${IDS_IN_PAGE}`,
        )
        .raw()
        .safeIntegers(),
      firstFrom: database
        .prepare<[number, number, bigint], number>(
          "SELECT report FROM held WHERE report > ? AND report <= ? AND version >= ? ORDER BY report LIMIT 1",
        )
        .pluck(),
      blob: database.prepare<[number], BlobRecord>("SELECT id, size, checksums, bytes FROM blobs WHERE id = ?"),
      unreferenced: database
        .prepare<[number, number], number>("SELECT id FROM blobs WHERE refs = 0 AND id > ? ORDER BY id LIMIT ?")
        .pluck(),
      lastBlob: database.prepare<[], number | null>("SELECT max(id) FROM blobs").pluck(),
    };
  }

  get(path: string): Held | undefined {
    return this.guarded(() => {
      const row = this.sql.byPath.get(path);
      const held = row === undefined ? undefined : fromRow(row);
      if (held && held.entry.path !== path) throw damagedIndex(`entry ${held.report} is filed under another path`);
      return held;
    });
  }

  /** Fails the index if a row exists that a look-up by its path misses. */
  checkFindable(report: number): void {
    this.snapshot(() => {
      const [held] = this.pageAfterReport(report - 1);
      if (held?.report === report && this.get(held.entry.path)?.report !== report)
        this.onFailure(damagedIndex(`entry ${report} cannot be found by its path`));
    });
  }

  blob(id: number): BlobRecord | undefined {
    return this.guarded(() => this.sql.blob.get(id));
  }

  /** Makes the queries inside `read` see one moment of the index. */
  snapshot<T>(read: () => T): T {
    return this.inSnapshot(read) as T;
  }

  /** Of the entries that have bytes and no known damage. */
  firstSoundBetween(after: string, before: string): Held | undefined {
    return this.guarded(() => this.sql.firstSound.all(after, before).map(fromRow)[0]);
  }

  lastSoundBetween(after: string, before: string): Held | undefined {
    return this.guarded(() => this.sql.lastSound.all(after, before).map(fromRow)[0]);
  }

  pageAfterPath(path: string): Held[] {
    return this.page(this.sql.afterPath, path);
  }

  pageAfterReport(report: number): Held[] {
    return this.page(this.sql.afterReport, report);
  }

  /** Likewise, but it first passes quickly over some or all of a run of entries below this version. */
  pageSkippingBelow(version: bigint, report: number): Held[] {
    const farthest = report + MOST_SKIPPED_ROWS;
    return this.snapshot(() => {
      const first = this.guarded(() => this.sql.firstFrom.get(report, farthest, version));
      return this.pageAfterReport(first === undefined ? farthest : first - 1);
    });
  }

  /** Much quicker than whole entries, but not checked against their digests. Whatever acts on one must read it again. */
  idsAfterReport(report: number, version: bigint): ListedId[] {
    return this.guarded(() => this.sql.idsAfterReport.all(version, report)).map(
      ([report, path, revision, isFileBelow]) => ({
        report: Number(report),
        entry: { path, revision },
        isFileBelow: isFileBelow === 1n,
      }),
    );
  }

  unreferencedBlobs(afterId: number, limit: number): number[] {
    return this.guarded(() => this.sql.unreferenced.all(afterId, limit));
  }

  lastBlobId(): number {
    return this.guarded(() => this.sql.lastBlob.get() ?? 0);
  }

  private page<Key>(statement: Statement<[Key], HeldRow>, after: Key): Held[] {
    return this.guarded(() => {
      const page: Held[] = [];
      let sizeBytes = 0;
      for (const row of statement.iterate(after)) {
        const held = fromRow(row);
        page.push(held);
        sizeBytes += encodedSizeBound(held.entry);
        if (sizeBytes >= PAGE_BYTES) break;
      }
      return page;
    });
  }

  private guarded<T>(query: () => T): T {
    try {
      return query();
    } catch (error) {
      return this.onFailure(error);
    }
  }
}
