import type { BucketCalls } from "../../client/bucket-calls.js";
import type { EntryCalls } from "../../client/entry-calls.js";
import { sleep } from "../../core/async.js";
import { hasCode, messageOf } from "../../core/errors.js";
import { daysAfter, type Rule, rulesFor } from "../../core/lifecycle.js";
import type { Runtime } from "../../core/runtime.js";
import { bucketOf } from "../../core/versioning.js";
import { firstEnd, rulesOf } from "../objects/new-version.js";
import { discardParts, discardUpload, findUpload, stagedParts, type MultipartUpload, uploadsUnder } from "./staging.js";

const LONGEST_INTERVAL_MS = 3_600_000;

/**
 * Periodically removes abandoned uploads. Every gateway runs this without coordination, since it deletes only what
 * nobody can use any more.
 */
export async function expireUploads(
  files: EntryCalls,
  buckets: BucketCalls,
  { clock, log, random }: Runtime,
  expiryMs: number,
  signal: AbortSignal,
): Promise<void> {
  for (;;) {
    try {
      await removeAbandoned(files, buckets, clock.wallMs(), expiryMs, log);
    } catch (error) {
      // A gateway with a read-only token leaves it to the others.
      const level = signal.aborted || hasCode(error, "denied") ? "debug" : "warn";
      log[level]({ cause: messageOf(error) }, "could not remove abandoned uploads");
    }
    await sleep(clock, Math.min(expiryMs / 2, LONGEST_INTERVAL_MS) * (0.5 + random() / 2), signal);
  }
}

/** When the first of the lifecycle rules ends an upload. */
export function abortOf(
  rules: readonly Rule[],
  upload: Pick<MultipartUpload, "path" | "initiatedMs">,
): ReturnType<typeof firstEnd> {
  const key = upload.path.slice(bucketOf(upload.path).length);
  const matching = rulesFor(rules, { key, size: 0, tags: [] });
  return firstEnd(matching, ({ abortDays }) => abortDays && daysAfter(upload.initiatedMs, abortDays));
}

async function removeAbandoned(
  files: EntryCalls,
  buckets: BucketCalls,
  nowMs: number,
  expiryMs: number,
  log: Runtime["log"],
): Promise<void> {
  const byFolder = new Map<string, Rule[]>();
  for await (const upload of uploadsUnder(files, "/")) {
    const folder = bucketOf(upload.path);
    // One bucket whose rules cannot be read must not keep the others' uploads.
    const rules =
      byFolder.get(folder) ?? (await rulesOf({ settings: () => buckets.settingsOf(folder) }).catch(() => []));
    byFolder.set(folder, rules);
    const isEnded = nowMs >= (abortOf(rules, upload)?.atMs ?? Infinity);
    if (!isEnded && (await isActive(files, upload, nowMs - expiryMs))) continue;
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
