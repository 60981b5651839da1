import { execFileSync } from "node:child_process";

/**
 * Changes a soft limit of a running server, and returns what undoes that. To SQLite an `fsize` of 0 looks just like a
 * quota or a read-only disk, and unlike them it takes no privilege.
 */
export function limit({ pid }, resource, value) {
  const prlimit = (...flags) => execFileSync("prlimit", [`--pid=${pid}`, ...flags], { encoding: "utf8" }).trim();
  const before = prlimit(`--${resource}`, "--output=SOFT", "--noheadings");
  prlimit(`--${resource}=${value}:`);
  return () => prlimit(`--${resource}=${before}:`);
}
