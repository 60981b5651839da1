import type { OutgoingHttpHeaders } from "node:http";
import { comparePaths } from "../../core/path.js";
import { wantedAlgorithm } from "../body/checksums.js";
import { ALGORITHMS } from "../body/hashes.js";
import { requireBucket } from "../buckets/lookup.js";
import { KeyQuery } from "../buckets/paging.js";
import { type Call, OWNER, STORAGE_CLASS } from "../call.js";
import { S3Error } from "../errors.js";
import { dateOf } from "../http/dates.js";
import type { S3Request } from "../http/request.js";
import type { XmlContent } from "../http/xml.js";
import { folderOf, pathToWrite } from "../names.js";
import { retryLostRaces } from "../objects/conditions.js";
import { metadataIn } from "../objects/metadata.js";
import { hasMarks, requestedMarks, rulesOf } from "../objects/new-version.js";
import { abortOf } from "./expiry.js";
import { completionOf } from "./outcome.js";
import {
  beginUpload,
  type ChecksumSettings,
  discardParts,
  failAsUnknown,
  requireUpload,
  type MultipartUpload,
  uploadsUnder,
} from "./staging.js";

/** One item of a listing: an upload, or a common prefix if `upload` is absent. */
interface Item {
  readonly key: string;
  readonly upload?: MultipartUpload;
}

export async function createMultipartUpload(call: Call): Promise<void> {
  const [path, metadata, settings] = [pathToWrite(call), metadataIn(call.request), settingsIn(call.request)];
  const marks = await requestedMarks(call);
  const UploadId = await beginUpload(call.files, path, metadata, settings, hasMarks(marks) ? marks : undefined);
  call.reply.xml(
    "InitiateMultipartUploadResult",
    { Bucket: call.bucket, Key: call.key, UploadId },
    {
      "x-amz-checksum-algorithm": settings.algorithm,
      "x-amz-checksum-type": settings.type,
      ...(await abortHeaders(call, Date.now())),
    },
  );
}

/**
 * The checksum that a new upload asks for. FULL_OBJECT needs a CRC, since only CRCs can be joined from the parts' own.
 * S3 has no composite CRC64NVME.
 */
function settingsIn(request: S3Request): ChecksumSettings {
  const [algorithm, wanted] = [wantedAlgorithm(request), request.header("x-amz-checksum-type")];
  if (!algorithm && wanted === undefined) return {};
  if (!algorithm) throw new S3Error("InvalidRequest", "x-amz-checksum-type needs x-amz-checksum-algorithm.");
  const type = wanted ?? (algorithm === "CRC64NVME" ? "FULL_OBJECT" : "COMPOSITE");
  if (type === "COMPOSITE" && algorithm !== "CRC64NVME") return { algorithm, type };
  if (type === "FULL_OBJECT" && ALGORITHMS[algorithm].polynomial) return { algorithm, type };
  throw new S3Error("InvalidRequest", `A ${algorithm} checksum cannot have that x-amz-checksum-type.`);
}

export async function abortMultipartUpload(call: Call): Promise<void> {
  const { upload, isCompleted } = await retryLostRaces(async () => {
    const upload = await requireUpload(call);
    const isCompleted = (await completionOf(call, upload)) !== undefined;
    await call.detached.delete(upload.record.path, isCompleted ? 0n : upload.record.revision);
    return { upload, isCompleted };
  });
  await discardParts(call.detached, upload);
  if (isCompleted) return failAsUnknown(call);
  call.reply.empty(204);
}

export async function listMultipartUploads(call: Call): Promise<void> {
  const { query } = call.request;
  const keys = new KeyQuery(call.request, "max-uploads");
  const [keyMarker = "", idMarker = ""] = [query.get("key-marker"), query.get("upload-id-marker")];
  await requireBucket(call);
  const items = await firstItems(call, keys, ({ key, upload }) =>
    key === keyMarker ? idMarker !== "" && (upload?.id ?? "") > idMarker : comparePaths(key, keyMarker) > 0,
  );
  const page = items.slice(0, keys.limit);
  const last = page.at(-1);
  const commonPrefixes = page.filter(({ upload }) => !upload).map(({ key }) => key);
  call.reply.xml("ListMultipartUploadsResult", {
    Bucket: call.bucket,
    KeyMarker: keys.show(keyMarker),
    UploadIdMarker: idMarker,
    NextKeyMarker: keys.show(last?.key),
    NextUploadIdMarker: last?.upload?.id,
    MaxUploads: keys.limit,
    ...keys.fields(last !== undefined && items.length > page.length, commonPrefixes),
    Upload: page.flatMap(({ key, upload }) =>
      upload ? { Key: keys.show(key), Initiated: dateOf(upload.initiatedMs).toISOString(), ...describe(upload) } : [],
    ),
  });
}

export async function abortHeaders(call: Call, initiatedMs: number): Promise<OutgoingHttpHeaders> {
  const abort = abortOf(await rulesOf(call), { path: pathToWrite(call), initiatedMs });
  return abort ? { "x-amz-abort-date": new Date(abort.atMs).toUTCString(), "x-amz-abort-rule-id": abort.ruleId } : {};
}

export function describe({ id, algorithm, type }: MultipartUpload): XmlContent {
  const fixed = { Initiator: OWNER, Owner: OWNER, StorageClass: STORAGE_CLASS };
  return { UploadId: id, ...fixed, ChecksumAlgorithm: algorithm, ChecksumType: type };
}

/**
 * The first page of items, and one more to show whether others follow. The records do not sort by key, so all under the
 * prefix are read.
 */
async function firstItems(call: Call, keys: KeyQuery, isWanted: (item: Item) => boolean): Promise<Item[]> {
  const { prefix, delimiter, limit } = keys;
  const folder = folderOf(call);
  const within = call.signature.key.confine(folder + prefix);
  const order = (a: Item, b: Item): number =>
    comparePaths(a.key, b.key) || comparePaths(a.upload?.id ?? "", b.upload?.id ?? "");
  const first = (items: Item[]): Item[] =>
    items
      .sort(order)
      .filter((item, index) => index === 0 || order(items[index - 1] as Item, item) !== 0)
      .slice(0, limit + 1);

  let items: Item[] = [];
  for await (const upload of uploadsUnder(call.files, folder + prefix)) {
    const key = upload.path.slice(folder.length);
    const cut = delimiter === "" ? -1 : key.indexOf(delimiter, prefix.length);
    const item = cut === -1 ? { key, upload } : { key: key.slice(0, cut + delimiter.length) };
    if (upload.path.startsWith(within) && isWanted(item) && items.push(item) > 4 * (limit + 1)) items = first(items);
  }
  return first(items);
}
