import { join } from "node:path";
import Database from "better-sqlite3";
import { CairnError, quote, systemCode } from "../core/errors.js";

/** The garbage collector closes a database that nothing refers to, which would release its lock. */
const heldLocks = new Set<Database.Database>();

/**
 * Locks an existing directory until the returned function is called or the process dies. Node has no file locks, so
 * SQLite takes one. Nothing else in the process may open the `lock` file: closing it would drop a POSIX lock.
 */
export function lockDirectory(directory: string): () => void {
  const lock = takeLock(directory);
  heldLocks.add(lock);
  return () => {
    if (heldLocks.delete(lock)) lock.close();
  };
}

function takeLock(directory: string): Database.Database {
  let lock: Database.Database | undefined;
  try {
    lock = new Database(join(directory, "lock"), { timeout: 0 });
    lock.pragma("journal_mode = MEMORY");
    lock.exec("BEGIN EXCLUSIVE");
    return lock;
  } catch (cause) {
    lock?.close();
    if (systemCode(cause) !== "SQLITE_BUSY") throw cause;
    const problem = "is in use by another Cairn server; stop that one or choose another directory";
    throw new CairnError("invalid", `The directory ${quote(directory)} ${problem}.`, { cause });
  }
}
