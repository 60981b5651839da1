// A bucket is a top-level folder: it exists while it has a marker or any file.
import { ignore } from "../../core/async.js";
import type { Entry } from "../../core/entry.js";
import { hasCode, quote } from "../../core/errors.js";
import type { Call } from "../call.js";
import { S3Error } from "../errors.js";
import { folderOf } from "../names.js";

type Bucket = Pick<Call, "files" | "bucket">;

/** Its marker, or else its first file. */
export async function findBucket({ files, bucket }: Bucket): Promise<Entry | undefined> {
  const folder = folderOf({ bucket });
  // The gateway's token may be confined to a part of the bucket.
  const marker = await files.find(folder).catch((error: unknown) => {
    if (!hasCode(error, "denied")) throw error;
  });
  if (marker) return marker;
  for await (const entry of files.list({ prefix: folder, limit: 1 })) return entry;
  return undefined;
}

export async function requireBucket(call: Bucket): Promise<Entry> {
  const entry = await findBucket(call);
  if (entry) return entry;
  throw new S3Error("NoSuchBucket", `There is no bucket ${quote(call.bucket)}.`);
}

/** Before a delete. A folder that was made natively has no marker, and would vanish with its last file. */
export async function requireLastingBucket(call: Bucket): Promise<void> {
  const folder = folderOf(call);
  if ((await requireBucket(call)).path === folder) return;
  // Not worth failing for: a full cluster must still take deletes.
  await call.files.write(folder, "", { attributes: () => ({}) }).catch(ignore);
}
