// What SQLite's errors say about the index.
import { systemCode } from "../../core/errors.js";

/** SQLite calls only ENOSPC a full disk. A quota is one more failed write to it. */
export function mayLackRoom(error: unknown): boolean {
  return /^SQLITE_(FULL|IOERR_WRITE)$/.test(systemCode(error) ?? "");
}

/**
 * The index goes on without the transaction. A crash can still bring it back, if a write of its last frame was cut
 * short over bytes that happened to match. After any other error, such as a failed flush, nothing is known.
 */
export function wasRolledBack(error: unknown): boolean {
  return mayLackRoom(error) || /^SQLITE_(BUSY|READONLY)/.test(systemCode(error) ?? "");
}

/** The file's content is wrong. A plain SQLITE_ERROR is a table or a column that is missing. */
export function showsDamage(error: unknown): boolean {
  return /^SQLITE_(CORRUPT|NOTADB|CONSTRAINT|IOERR_SHORT_READ|ERROR$)/.test(systemCode(error) ?? "");
}
