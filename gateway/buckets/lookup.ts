// A bucket is a top-level folder: it exists while it has a marker, any file, or versioning.
import type { BucketCalls, BucketSettings } from "../../client/bucket-calls.js";
import { ignore } from "../../core/async.js";
import type { Entry } from "../../core/entry.js";
import { hasCode, quote } from "../../core/errors.js";
import type { Call } from "../call.js";
import { S3Error } from "../errors.js";
import { folderOf } from "../names.js";

type Bucket = Pick<Call, "files" | "buckets" | "bucket">;

type BucketEntry = Pick<Entry, "path" | "modifiedMs">;

/** The entry that shows that the bucket exists: its marker, or else its first file. */
export async function findBucket({ files, buckets, bucket }: Bucket): Promise<BucketEntry | undefined> {
  const folder = folderOf({ bucket });
  const marker = await files.find(folder).catch((error: unknown) => {
    if (!hasCode(error, "denied")) throw error;
    return "hidden" as const;
  });
  if (marker && marker !== "hidden") return marker;
  for await (const entry of files.list({ prefix: folder, limit: 1 })) return entry;
  // If the gateway's token is confined to a folder inside the bucket, the bucket is assumed to exist, so that the first
  // object can be written.
  if (marker) return { path: folder, modifiedMs: 0 };
  return (await buckets.settingsOf(folder)).eras.length > 0 ? { path: "", modifiedMs: 0 } : undefined;
}

export async function requireBucket(call: Bucket): Promise<BucketEntry> {
  const entry = await findBucket(call);
  if (entry) return entry;
  throw new S3Error("NoSuchBucket", `There is no bucket ${quote(call.bucket)}.`);
}

/**
 * Requires the bucket, and gives it a marker if it has none. Deletes call this, since a bucket without one would vanish
 * with its last file.
 */
export async function ensureBucketMarker(call: Bucket): Promise<void> {
  const folder = folderOf(call);
  if ((await requireBucket(call)).path === folder) return;
  // A failure is ignored, because a full cluster must still take deletes.
  await call.files.write(folder, "", { attributes: () => ({}) }).catch(ignore);
}

export function settingsOnce(buckets: BucketCalls, bucket: string): () => Promise<BucketSettings> {
  let settings: Promise<BucketSettings> | undefined;
  return () => (settings ??= buckets.settingsOf(folderOf({ bucket })));
}
