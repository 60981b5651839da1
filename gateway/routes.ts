// Which operation a request is. Anything in it that no route knows is refused, since it may change what is meant.
import { quote } from "../core/errors.js";
import {
  createBucket,
  deleteBucket,
  getBucketLocation,
  getBucketVersioning,
  headBucket,
  listBuckets,
} from "./buckets/buckets.js";
import { listObjects, listObjectsV2, listObjectVersions } from "./buckets/list-objects.js";
import type { Call } from "./call.js";
import { notImplemented, S3Error } from "./errors.js";
import type { S3Request } from "./http/request.js";
import { completeMultipartUpload } from "./multipart/complete.js";
import { listParts, uploadPart, uploadPartCopy } from "./multipart/parts.js";
import { abortMultipartUpload, createMultipartUpload, listMultipartUploads } from "./multipart/uploads.js";
import { getObjectAttributes } from "./objects/attributes.js";
import { copyObject } from "./objects/copy.js";
import { deleteObject, deleteObjects } from "./objects/delete.js";
import { CONTENT_HEADERS } from "./objects/metadata.js";
import { putObject } from "./objects/put.js";
import { getObject, getObjectTagging, headObject } from "./objects/read.js";

export type Level = "service" | "bucket" | "object";

export interface S3Route {
  /** As in S3's reference. */
  readonly name: string;
  readonly handle: (call: Call) => Promise<void>;
  /** The parameter that selects it. */
  readonly subresource?: string;
  /** The others that it understands. */
  readonly parameters?: readonly string[];
  /** It is selected by the header `x-amz-copy-source`. */
  readonly copies?: boolean;
}

const LISTING = ["prefix", "delimiter", "encoding-type"];
const READING = ["versionId", "partNumber", ...CONTENT_HEADERS.map((header) => `response-${header}`)];

/** The first that fits is taken. */
const ROUTES: Record<Level, Partial<Record<string, readonly S3Route[]>>> = {
  service: {
    GET: [
      {
        name: "ListBuckets",
        handle: listBuckets,
        parameters: ["prefix", "max-buckets", "continuation-token", "bucket-region"],
      },
    ],
  },
  bucket: {
    GET: [
      { name: "GetBucketLocation", handle: getBucketLocation, subresource: "location" },
      { name: "GetBucketVersioning", handle: getBucketVersioning, subresource: "versioning" },
      {
        name: "ListMultipartUploads",
        handle: listMultipartUploads,
        subresource: "uploads",
        parameters: [...LISTING, "max-uploads", "key-marker", "upload-id-marker"],
      },
      {
        name: "ListObjectVersions",
        handle: listObjectVersions,
        subresource: "versions",
        parameters: [...LISTING, "max-keys", "key-marker", "version-id-marker"],
      },
      {
        name: "ListObjectsV2",
        handle: listObjectsV2,
        subresource: "list-type",
        parameters: [...LISTING, "max-keys", "continuation-token", "start-after", "fetch-owner"],
      },
      { name: "ListObjects", handle: listObjects, parameters: [...LISTING, "max-keys", "marker"] },
    ],
    HEAD: [{ name: "HeadBucket", handle: headBucket }],
    PUT: [{ name: "CreateBucket", handle: createBucket }],
    POST: [{ name: "DeleteObjects", handle: deleteObjects, subresource: "delete" }],
    DELETE: [{ name: "DeleteBucket", handle: deleteBucket }],
  },
  object: {
    GET: [
      {
        name: "GetObjectAttributes",
        handle: getObjectAttributes,
        subresource: "attributes",
        parameters: ["versionId"],
      },
      { name: "GetObjectTagging", handle: getObjectTagging, subresource: "tagging", parameters: ["versionId"] },
      {
        name: "ListParts",
        handle: listParts,
        subresource: "uploadId",
        parameters: ["max-parts", "part-number-marker"],
      },
      { name: "GetObject", handle: getObject, parameters: READING },
    ],
    HEAD: [{ name: "HeadObject", handle: headObject, parameters: READING }],
    PUT: [
      {
        name: "UploadPartCopy",
        handle: uploadPartCopy,
        subresource: "uploadId",
        parameters: ["partNumber"],
        copies: true,
      },
      { name: "UploadPart", handle: uploadPart, subresource: "uploadId", parameters: ["partNumber"] },
      { name: "CopyObject", handle: copyObject, copies: true },
      { name: "PutObject", handle: putObject },
    ],
    POST: [
      { name: "CreateMultipartUpload", handle: createMultipartUpload, subresource: "uploads" },
      { name: "CompleteMultipartUpload", handle: completeMultipartUpload, subresource: "uploadId" },
    ],
    DELETE: [
      { name: "AbortMultipartUpload", handle: abortMultipartUpload, subresource: "uploadId" },
      { name: "DeleteObject", handle: deleteObject, parameters: ["versionId"] },
    ],
  },
};

export function routeOf(request: S3Request, level: Level): S3Route {
  const { method, query, headers } = request;
  const route = ROUTES[level][method]?.find(
    ({ subresource, copies = false }) =>
      (subresource === undefined || query.has(subresource)) && copies === headers.has("x-amz-copy-source"),
  );
  // S3 leaves "x-" parameters to its callers. Those in "x-amz-" count as headers.
  const unknown = [...query.keys()].find(
    (name) => !/^x-/i.test(name) && name !== route?.subresource && !route?.parameters?.includes(name),
  );
  if (unknown !== undefined) throw notImplemented(`${method} with ${quote(unknown)}`);
  if (route) return route;
  throw new S3Error("MethodNotAllowed", `${method} is not allowed here.`);
}
