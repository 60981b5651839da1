import Sqlite, { type Database } from "better-sqlite3";
import { MiB } from "../../core/limits.js";
import { showsDamage } from "./failures.js";

export function openIndexFile(file: string): Database {
  const database = new Sqlite(file, { fileMustExist: true });
  database.pragma("journal_mode = WAL");
  // In WAL mode the default does not flush commits. fullfsync is what makes a flush real on macOS.
  database.pragma("synchronous = FULL");
  database.pragma("fullfsync = ON");
  database.pragma("temp_store = MEMORY");
  database.pragma(`journal_size_limit = ${8 * MiB}`);
  return database;
}

/**
 * False if a reader or the disk was in the way. Even a failed flush does no harm here: the log keeps every page, and
 * the next checkpoint writes them all again.
 */
export function tryCheckpoint(database: Database, mode: "RESTART" | "TRUNCATE"): boolean {
  try {
    return database.pragma(`wal_checkpoint(${mode})`, { simple: true }) === 0;
  } catch (error) {
    if (showsDamage(error)) throw error;
    return false;
  }
}
