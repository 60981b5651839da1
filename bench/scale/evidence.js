// What the stores' own files and the operating system say, as opposed to what the servers report.
import { execFileSync } from "node:child_process";
import Sqlite from "better-sqlite3";
import { indexFileOf } from "./seed.js";

/** The first value that a query of a running store's index gives. */
export function askIndex(store, sql, ...parameters) {
  const database = new Sqlite(indexFileOf(store), { readonly: true });
  try {
    return database.prepare(sql).pluck().get(parameters);
  } finally {
    database.close();
  }
}

/** It rises by one for each entry that the store writes. */
export const lastReportOf = (store) => askIndex(store, "SELECT last_report FROM state");

/** Files up to a report number that a bump to `minver` has written to. A watermark leaves their own versions alone. */
export function rowsBumped(store, throughReport, minver) {
  const sql = "SELECT count(*) FROM entries WHERE NOT tombstone AND report <= ? AND own_version >= ?";
  return askIndex(store, sql, throughReport, minver);
}

export function residentBytes({ pid }) {
  return 1024 * Number(execFileSync("ps", ["-o", "rss=", "-p", String(pid)]));
}
