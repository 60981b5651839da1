import type { Database } from "better-sqlite3";
import { loadState, stateSaver } from "./state.js";

/** docs/disk-format.md describes these tables. Any change to them needs a new format and a migration. */
const SCHEMA = `
CREATE TABLE state (
  store_id TEXT NOT NULL,
  seen TEXT,
  seal INTEGER NOT NULL DEFAULT 0,
  swept_below INTEGER NOT NULL DEFAULT 0,
  watermark_version INTEGER NOT NULL DEFAULT 0,
  watermark_report INTEGER NOT NULL DEFAULT 0,
  last_report INTEGER NOT NULL DEFAULT 0,
  files INTEGER NOT NULL DEFAULT 0,
  tombstones INTEGER NOT NULL DEFAULT 0,
  damaged INTEGER NOT NULL DEFAULT 0,
  used_bytes INTEGER NOT NULL DEFAULT 0,
  scrubbed_report INTEGER NOT NULL DEFAULT 0,
  scrub_ended_ms INTEGER NOT NULL DEFAULT 0,
  hidden_entries INTEGER NOT NULL DEFAULT 0,
  kept_bytes INTEGER NOT NULL DEFAULT 0,
  digest INTEGER NOT NULL DEFAULT 0
) STRICT;

CREATE TABLE entries (
  report INTEGER PRIMARY KEY,
  path TEXT NOT NULL UNIQUE,
  revision INTEGER NOT NULL,
  own_version INTEGER NOT NULL,
  tombstone INTEGER NOT NULL,
  size INTEGER NOT NULL,
  checksum INTEGER NOT NULL,
  modified_ms INTEGER NOT NULL,
  attributes TEXT NOT NULL,
  extents TEXT NOT NULL,
  lineage TEXT NOT NULL,
  digest INTEGER NOT NULL,
  damaged INTEGER NOT NULL,
  taken_ms INTEGER
) STRICT;
CREATE INDEX tombstones ON entries (own_version) WHERE tombstone;

CREATE TABLE blobs (
  id INTEGER PRIMARY KEY,
  refs INTEGER NOT NULL,
  size INTEGER NOT NULL,
  checksums BLOB NOT NULL,
  bytes BLOB,
  kept_refs INTEGER NOT NULL DEFAULT 0
) STRICT;
CREATE INDEX unreferenced ON blobs (id) WHERE refs = 0;

CREATE VIEW held AS
SELECT entries.*, iif(NOT tombstone AND report <= watermark_report, max(own_version, watermark_version), own_version) AS version
FROM entries CROSS JOIN state;
`;

/** It rewrites no entry and no blob, so it needs next to no room. SQLite does read the tables once. */
const FROM_FORMAT_1 = `
ALTER TABLE entries ADD COLUMN taken_ms INTEGER;
ALTER TABLE blobs ADD COLUMN kept_refs INTEGER NOT NULL DEFAULT 0;
ALTER TABLE state DROP COLUMN digest;
ALTER TABLE state ADD COLUMN hidden_entries INTEGER NOT NULL DEFAULT 0;
ALTER TABLE state ADD COLUMN kept_bytes INTEGER NOT NULL DEFAULT 0;
ALTER TABLE state ADD COLUMN digest INTEGER NOT NULL DEFAULT 0;
`;

export function createSchema(database: Database, storeId: string): void {
  // It cannot be turned on later, and without it deleting small files would never give space back.
  database.pragma("auto_vacuum = INCREMENTAL");
  database.transaction(() => {
    database.exec(SCHEMA);
    database.prepare("INSERT INTO state (store_id) VALUES (?)").run(storeId);
    stateSaver(database)(loadState(database, { verify: false }));
  })();
}

/** Brings an index of an earlier format up to date, in one transaction. */
export function migrateSchema(database: Database): void {
  if ("keptBytes" in loadState(database)) return;
  database.transaction(() => {
    database.exec(FROM_FORMAT_1);
    stateSaver(database)(loadState(database, { verify: false }));
  })();
}
