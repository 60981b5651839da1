import type { Entry } from "../../core/entry.js";
import { typeOf } from "../body/checksums.js";
import { type Call, OWNER, STORAGE_CLASS } from "../call.js";
import { S3Error } from "../errors.js";
import { dateOf } from "../http/dates.js";
import type { XmlContent } from "../http/xml.js";
import { folderOf } from "../names.js";
import { digestsOf, quoted } from "../objects/digests.js";
import { requireBucket } from "./lookup.js";
import { fromToken, KeyQuery, toToken } from "./paging.js";

interface ObjectPage {
  readonly fields: XmlContent;
  readonly objects: XmlContent[];
  /** Of objects and common prefixes together. */
  readonly count: number;
  /** The last key or common prefix, if more follow it. */
  readonly next: string | undefined;
  readonly keys: KeyQuery;
}

export async function listObjects(call: Call): Promise<void> {
  const marker = call.request.query.get("marker") ?? "";
  const { fields, objects, next, keys } = await pageAfter(call, marker);
  call.reply.xml("ListBucketResult", {
    ...fields,
    Marker: keys.show(marker),
    NextMarker: keys.delimiter ? keys.show(next) : undefined,
    Contents: objects.map((object) => ({ ...object, Owner: OWNER })),
  });
}

export async function listObjectsV2(call: Call): Promise<void> {
  const { query } = call.request;
  if (query.get("list-type") !== "2") throw new S3Error("InvalidArgument", "The only list-type is 2.");
  const [token, startAfter] = [query.get("continuation-token"), query.get("start-after")];
  const { fields, objects, count, next, keys } = await pageAfter(call, fromToken(token) ?? startAfter ?? "");
  const Owner = query.get("fetch-owner") === "true" ? OWNER : undefined;
  call.reply.xml("ListBucketResult", {
    ...fields,
    KeyCount: count,
    StartAfter: keys.show(startAfter),
    ContinuationToken: token,
    NextContinuationToken: next && toToken(next),
    Contents: objects.map((object) => ({ ...object, Owner })),
  });
}

/** ListObjectVersions for a bucket without versions. */
export async function listNullVersions(call: Call, marker: string, versionMarker: string): Promise<void> {
  const { fields, objects, next, keys } = await pageAfter(call, marker);
  call.reply.xml("ListVersionsResult", {
    ...fields,
    KeyMarker: keys.show(marker),
    VersionIdMarker: versionMarker,
    NextKeyMarker: keys.show(next),
    NextVersionIdMarker: next && "null",
    Version: objects.map((object) => ({ Key: object.Key, VersionId: "null", IsLatest: true, ...object, Owner: OWNER })),
  });
}

async function pageAfter(call: Call, after: string): Promise<ObjectPage> {
  const keys = new KeyQuery(call.request, "max-keys");
  const { delimiter, limit } = keys;
  const folder = folderOf(call);
  const prefix = folder + keys.prefix;
  const within = call.signature.key.confine(prefix);
  // `startAfter` always skips the bucket's own marker. One extra item shows whether another page follows.
  const listing = { prefix, delimiter, within, startAfter: folder + after, limit: limit && limit + 1 };

  const objects: XmlContent[] = [];
  const commonPrefixes: string[] = [];
  let [count, last, truncated] = [0, "", false];
  for await (const entry of call.files.list(listing)) {
    if ((truncated = count === limit)) break;
    count++;
    last = entry.path.slice(folder.length);
    if (entry.folder) commonPrefixes.push(last);
    else objects.push({ Key: keys.show(last), ...describeObject(entry) });
  }
  if (count === 0) await requireBucket(call);
  const fields = { Name: call.bucket, MaxKeys: limit, ...keys.fields(truncated, commonPrefixes) };
  return { fields, objects, count, next: truncated ? last : undefined, keys };
}

export function describeObject(entry: Entry): XmlContent {
  const { etag, checksum } = digestsOf(entry);
  return {
    LastModified: dateOf(entry.modifiedMs).toISOString(),
    ETag: quoted(etag),
    ChecksumAlgorithm: checksum.algorithm,
    ChecksumType: typeOf(checksum),
    Size: entry.size,
    StorageClass: STORAGE_CLASS,
  };
}
