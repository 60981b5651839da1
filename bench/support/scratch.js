import { mkdtempSync, rmSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { join } from "node:path";

// Exit handlers do not run when a signal ends the process, and these folders hold gigabytes.
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(128 + constants.signals[signal]));

/** Runs `use` with a new folder under TMPDIR, and removes the folder afterwards. */
export async function withScratch(use) {
  const directory = mkdtempSync(join(tmpdir(), "cairn-bench-"));
  const remove = () => rmSync(directory, { recursive: true, force: true, maxRetries: 10 });
  process.once("exit", remove);
  try {
    return await use(directory);
  } finally {
    process.off("exit", remove);
    remove();
  }
}
