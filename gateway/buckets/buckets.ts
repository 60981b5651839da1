import { mapConcurrently } from "../../core/async.js";
import { hasCode, quote } from "../../core/errors.js";
import { isPublicInHeader } from "../access/acl.js";
import { WITHOUT_ACLS } from "../access/public-block.js";
import { readXmlBody } from "../body/payload.js";
import { type Call, OWNER } from "../call.js";
import { notImplemented, S3Error } from "../errors.js";
import { dateOf } from "../http/dates.js";
import { wholeNumber } from "../http/request.js";
import { discardUpload, uploadsUnder } from "../multipart/staging.js";
import { folderOf, isBucketName } from "../names.js";
import { powersOf, refuseIfLocked } from "../objects/locks.js";
import { findBucket, requireBucket } from "./lookup.js";
import { fromToken, toToken } from "./paging.js";

const REGION = "us-east-1";
const MAX_BUCKETS = 10_000;
const LOOKUPS_AT_ONCE = 16;

export async function createBucket(call: Call): Promise<void> {
  const { files, buckets, bucket, request } = call;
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
  const locks = request.header("x-amz-bucket-object-lock-enabled")?.toLowerCase() ?? "false";
  if (locks !== "true" && locks !== "false")
    throw new S3Error("InvalidArgument", "x-amz-bucket-object-lock-enabled is true or false.");
  // Those of a bucket that has just been deleted as a folder.
  if ((await buckets.settingsOf(folder)).hasDocuments) await buckets.reset(folder);
  const isPublic = await isPublicInHeader(call);
  const ownership = request.header("x-amz-object-ownership") ?? "ObjectWriter";
  if (!/^(ObjectWriter|BucketOwnerPreferred|BucketOwnerEnforced)$/.test(ownership))
    throw new S3Error("InvalidArgument", `${quote(ownership.slice(0, 100))} is no x-amz-object-ownership.`);
  const forbidsAcls = ownership === "BucketOwnerEnforced";
  if (isPublic && forbidsAcls)
    throw new S3Error("InvalidBucketAclWithObjectOwnership", "A bucket with BucketOwnerEnforced cannot have an ACL.");
  // First, so that no failure leaves a bucket without the lock that was asked for.
  if (locks === "true") await buckets.setVersioning(folder, { state: "locking" });
  const precondition = { absent: true, revision: 0n };
  await files.write(folder, "", { attributes: () => ({}), precondition }).catch((error: unknown) => {
    throw hasCode(error, "condition_failed") && !error.outcomeUnknown ? exists : error;
  });
  if (isPublic) await buckets.setDocument(folder, "acl", "public-read");
  if (forbidsAcls) await buckets.setDocument(folder, "public-access-block", WITHOUT_ACLS);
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

/** Deletes only the bucket's marker, so an object that is written meanwhile survives, and the bucket with it. */
export async function deleteBucket(call: Call): Promise<void> {
  const { files, buckets, bucket } = call;
  const folder = folderOf(call);
  call.signature.key.allow("read-write", folder);
  await requireBucket(call);
  for await (const { path, size } of files.list({ prefix: folder, limit: 2 }))
    if (path !== folder || size > 0)
      throw new S3Error("BucketNotEmpty", `The bucket ${quote(bucket)} still has ${quote(path)}.`);
  const { eras, hasDocuments } = await call.settings();
  const notEmpty = (error: unknown): never => {
    throw hasCode(error, "condition_failed") ? new S3Error("BucketNotEmpty", `The bucket ${error.message}`) : error;
  };
  if (eras.length > 0 || hasDocuments)
    refuseIfLocked(await buckets.reset(folder, powersOf(call).confined).catch(notEmpty));
  for await (const upload of uploadsUnder(files, folder)) await discardUpload(files, upload);
  await files.delete(folder);
  call.reply.empty(204);
}

export async function listBuckets({ request: { query }, files, buckets, signature, reply }: Call): Promise<void> {
  const prefix = query.get("prefix");
  const after = fromToken(query.get("continuation-token")) ?? "";
  const limit = wholeNumber("max-buckets", query.get("max-buckets")) ?? MAX_BUCKETS;
  if (limit < 1 || limit > MAX_BUCKETS)
    throw new S3Error("InvalidArgument", `max-buckets is from 1 to ${MAX_BUCKETS}.`);

  const folders = new Set<string>();
  // Every bucket is listed before paging, because folders do not sort as their names do: "a-b/" comes before "a/".
  if ((query.get("bucket-region") ?? REGION) === REGION) {
    const within = signature.key.confine("/");
    for await (const { path, folder } of files.list({ prefix: "/", delimiter: "/", within }))
      if (folder) folders.add(path);
    for (const folder of await buckets.withVersions()) if ((within || folder).startsWith(folder)) folders.add(folder);
  }
  const names = [...folders]
    .map((folder) => folder.slice(1, -1))
    .filter((name) => isBucketName(name) && name.startsWith(prefix ?? "") && name > after);
  const page = names.sort().slice(0, limit);
  const found = await mapConcurrently(page, LOOKUPS_AT_ONCE, async (bucket) => {
    const entry = await findBucket({ files, buckets, bucket });
    return entry ? [{ Name: bucket, CreationDate: dateOf(entry.modifiedMs).toISOString(), BucketRegion: REGION }] : [];
  });
  reply.xml("ListAllMyBucketsResult", {
    Owner: OWNER,
    Buckets: { Bucket: found.flat() },
    Prefix: prefix,
    ContinuationToken: names.length > limit ? toToken(page.at(-1) ?? "") : undefined,
  });
}
