// A store that is started on a bare mount point would begin anew there, and fill the disk below.
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { stat } from "node:fs/promises";
import { join } from "node:path";
import { quote, systemCode } from "../../core/errors.js";
import { writeFileDurably } from "../../disk/durable.js";

/** The node's note that a folder has held a store. */
function markOf(state: string, disk: string): string {
  return join(state, `disk-${createHash("sha256").update(disk).digest("hex").slice(0, 12)}`);
}

export async function noteStore(state: string, disk: string): Promise<void> {
  if (!existsSync(markOf(state, disk))) await writeFileDurably(markOf(state, disk), `${disk}\n`);
}

export async function refuseMissingStore(state: string, disk: string): Promise<void> {
  const mark = markOf(state, disk);
  // Any other failure is the store's to explain.
  const isMissing = await stat(join(disk, "format")).then(
    () => false,
    (error: unknown) => systemCode(error) === "ENOENT",
  );
  if (isMissing && existsSync(mark))
    throw new Error(
      `${quote(disk)} has held a store and holds none now; mount its disk, or if that was replaced, delete ${quote(mark)}.`,
    );
}
