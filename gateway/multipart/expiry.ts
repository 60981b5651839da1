import type { EntryCalls } from "../../client/entry-calls.js";
import { sleep } from "../../core/async.js";
import { hasCode, messageOf } from "../../core/errors.js";
import type { Runtime } from "../../core/runtime.js";
import { discardParts, discardUpload, findUpload, stagedParts, type MultipartUpload, uploadsUnder } from "./staging.js";

const LONGEST_INTERVAL_MS = 3_600_000;

/**
 * Periodically removes abandoned uploads. Every gateway runs this without coordination, since it deletes only what
 * nobody can use any more.
 */
export async function expireUploads(
  files: EntryCalls,
  { clock, log, random }: Runtime,
  expiryMs: number,
  signal: AbortSignal,
): Promise<void> {
  for (;;) {
    try {
      await removeAbandoned(files, clock.wallMs() - expiryMs, log);
    } catch (error) {
      // A gateway with a read-only token leaves it to the others.
      const level = signal.aborted || hasCode(error, "denied") ? "debug" : "warn";
      log[level]({ cause: messageOf(error) }, "could not remove abandoned uploads");
    }
    await sleep(clock, Math.min(expiryMs / 2, LONGEST_INTERVAL_MS) * (0.5 + random() / 2), signal);
  }
}

async function removeAbandoned(files: EntryCalls, cutoffMs: number, log: Runtime["log"]): Promise<void> {
  for await (const upload of uploadsUnder(files, "/")) {
    if (await isActive(files, upload, cutoffMs)) continue;
    await discardUpload(files, upload);
    log.info({ path: upload.path, uploadId: upload.id }, "removed an abandoned upload");
  }
  // Removes parts without a record, which a gateway leaves if it dies between deleting the two.
  let checkedId = "";
  for await (const { upload } of stagedParts(files)) {
    if (upload.id !== checkedId && !(await findUpload(files, upload))) await discardParts(files, upload);
    checkedId = upload.id;
  }
}

async function isActive(files: EntryCalls, upload: MultipartUpload, cutoffMs: number): Promise<boolean> {
  if (upload.initiatedMs > cutoffMs) return true;
  for await (const { entry } of stagedParts(files, upload)) if (entry.modifiedMs > cutoffMs) return true;
  return false;
}
