import Sqlite, { type Database } from "better-sqlite3";
import { MiB } from "../../core/limits.js";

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
