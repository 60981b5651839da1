import { join } from "node:path";
import Database from "better-sqlite3";
import { CairnError, messageOf, quote, systemCode } from "../core/errors.js";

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
    const problem =
      systemCode(cause) === "SQLITE_BUSY"
        ? "is in use by another Cairn server; stop that one or choose another directory"
        : `cannot be locked (${messageOf(cause)}); check that it exists and is writable`;
    throw new CairnError("invalid", `The directory ${quote(directory)} ${problem}.`, { cause });
  }
}
