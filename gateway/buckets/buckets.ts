import { mapConcurrently } from "../../core/async.js";
import { hasCode, quote } from "../../core/errors.js";
import { readXmlBody } from "../body/payload.js";
import { type Call, OWNER } from "../call.js";
import { notImplemented, S3Error } from "../errors.js";
import { dateOf } from "../http/dates.js";
import { wholeNumber } from "../http/request.js";
import { discardUpload, uploadsUnder } from "../multipart/staging.js";
import { folderOf, isBucketName } from "../names.js";
import { findBucket, requireBucket } from "./lookup.js";
import { fromToken, toToken } from "./paging.js";

const REGION = "us-east-1";
const MAX_BUCKETS = 10_000;
const LOOKUPS_AT_ONCE = 16;

export async function createBucket(call: Call): Promise<void> {
  const { files, bucket } = call;
  const folder = folderOf(call);
  const exists = new S3Error("BucketAlreadyOwnedByYou", `The bucket ${quote(bucket)} exists already.`);
  // There is only one region, so LocationConstraint is accepted and ignored.
  for (const { name } of (await readXmlBody(call, "CreateBucketConfiguration"))?.children ?? [])
    if (name !== "LocationConstraint") throw notImplemented(`${quote(name)} for a bucket`);
  // Checked before the key's rights, since some clients try to create the bucket before each upload.
  if (await findBucket(call)) throw exists;
  call.signature.key.allow("read-write", folder);
  const name = folder.slice(0, -1);
  for await (const { path } of files.list({ prefix: name, limit: 1 }))
    if (path === name) throw new S3Error("BucketAlreadyExists", `${quote(name)} is a file; choose another name.`);
  const precondition = { absent: true, revision: 0n };
  await files.write(folder, "", { attributes: () => ({}), precondition }).catch((error: unknown) => {
    throw hasCode(error, "condition_failed") && !error.outcomeUnknown ? exists : error;
  });
  call.reply.empty(200, { location: name });
}

export async function headBucket(call: Call): Promise<void> {
  await requireBucket(call);
  call.reply.empty(200, { "x-amz-bucket-region": REGION });
}

export async function getBucketLocation(call: Call): Promise<void> {
  await requireBucket(call);
  // S3 reports us-east-1 as an empty constraint.
  call.reply.xml("LocationConstraint", "");
}

export async function getBucketVersioning(call: Call): Promise<void> {
  await requireBucket(call);
  call.reply.xml("VersioningConfiguration", {});
}

/** Deletes only the bucket's marker, so an object that is written meanwhile survives, and the bucket with it. */
export async function deleteBucket(call: Call): Promise<void> {
  const { files, bucket } = call;
  const folder = folderOf(call);
  call.signature.key.allow("read-write", folder);
  await requireBucket(call);
  for await (const { path, size } of files.list({ prefix: folder, limit: 2 }))
    if (path !== folder || size > 0)
      throw new S3Error("BucketNotEmpty", `The bucket ${quote(bucket)} still has ${quote(path)}.`);
  for await (const upload of uploadsUnder(files, folder)) await discardUpload(files, upload);
  await files.delete(folder);
  call.reply.empty(204);
}

export async function listBuckets({ request: { query }, files, signature, reply }: Call): Promise<void> {
  const prefix = query.get("prefix");
  const after = fromToken(query.get("continuation-token")) ?? "";
  const limit = wholeNumber("max-buckets", query.get("max-buckets")) ?? MAX_BUCKETS;
  if (limit < 1 || limit > MAX_BUCKETS)
    throw new S3Error("InvalidArgument", `max-buckets is from 1 to ${MAX_BUCKETS}.`);

  const names: string[] = [];
  // Every bucket is listed before paging, because folders do not sort as their names do: "a-b/" comes before "a/".
  if ((query.get("bucket-region") ?? REGION) === REGION)
    for await (const { path, folder } of files.list({
      prefix: "/",
      delimiter: "/",
      within: signature.key.confine("/"),
    })) {
      const name = path.slice(1, -1);
      if (folder && isBucketName(name) && name.startsWith(prefix ?? "") && name > after) names.push(name);
    }
  const page = names.sort().slice(0, limit);
  const buckets = await mapConcurrently(page, LOOKUPS_AT_ONCE, async (bucket) => {
    const entry = await findBucket({ files, bucket });
    return entry ? [{ Name: bucket, CreationDate: dateOf(entry.modifiedMs).toISOString(), BucketRegion: REGION }] : [];
  });
  reply.xml("ListAllMyBucketsResult", {
    Owner: OWNER,
    Buckets: { Bucket: buckets.flat() },
    Prefix: prefix,
    ContinuationToken: names.length > limit ? toToken(page.at(-1) ?? "") : undefined,
  });
}
