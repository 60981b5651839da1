// Which operation a request is. Anything in it that no route knows is refused, since it may change what is meant.
import { quote } from "../core/errors.js";
import { createBucket, deleteBucket, getBucketLocation, headBucket, listBuckets } from "./buckets/buckets.js";
import { listObjects, listObjectsV2 } from "./buckets/list-objects.js";
import { listObjectVersions } from "./buckets/list-versions.js";
import type { Call } from "./call.js";
import * as documents from "./configuration/documents.js";
import * as versioning from "./configuration/versioning.js";
import { notImplemented, S3Error } from "./errors.js";
import type { S3Request } from "./http/request.js";
import { completeMultipartUpload } from "./multipart/complete.js";
import { listParts, uploadPart, uploadPartCopy } from "./multipart/parts.js";
import { abortMultipartUpload, createMultipartUpload, listMultipartUploads } from "./multipart/uploads.js";
import { getObjectAttributes } from "./objects/attributes.js";
import { copyObject } from "./objects/copy.js";
import { deleteObject, deleteObjects } from "./objects/delete.js";
import * as marks from "./objects/marks.js";
import { CONTENT_HEADERS } from "./objects/metadata.js";
import { MARK_HEADERS } from "./objects/new-version.js";
import { putObject } from "./objects/put.js";
import { getObject, headObject } from "./objects/read.js";

export type Level = "service" | "bucket" | "object";

export interface S3Route {
  /** As in S3's reference. */
  readonly name: string;
  readonly handle: (call: Call) => Promise<void>;
  /** The parameter that selects it. */
  readonly subresource?: string;
  /** The others that it understands. */
  readonly parameters?: readonly string[];
  /** The headers that it carries out, beyond those that any write may have. */
  readonly headers?: readonly string[];
  /** It is selected by the header `x-amz-copy-source`. */
  readonly copies?: boolean;
}

const LISTING = ["prefix", "delimiter", "encoding-type"];
const READING = ["versionId", "partNumber", ...CONTENT_HEADERS.map((header) => `response-${header}`)];

const ACL = ["x-amz-acl"];

const DOCUMENTS = [
  ["cors", documents.CORS, "BucketCors"],
  ["lifecycle", documents.LIFECYCLE, "BucketLifecycleConfiguration"],
  ["policy", documents.POLICY, "BucketPolicy"],
  ["publicAccessBlock", documents.PUBLIC_ACCESS_BLOCK, "PublicAccessBlock"],
  ["tagging", documents.TAGGING, "BucketTagging"],
] as const;

function onDocuments(verb: "Get" | "Put" | "Delete"): S3Route[] {
  return DOCUMENTS.map(([subresource, calls, noun]) => ({
    name: verb + (verb === "Delete" ? noun.replace("Configuration", "") : noun),
    handle: calls[verb],
    subresource,
    // Without transitions, the first changes nothing. No policy can shut a key out, so neither does the second.
    headers: ["x-amz-transition-default-minimum-object-size", "x-amz-confirm-remove-self-bucket-access"],
  }));
}

function onVersion(name: string, subresource: string, handle: S3Route["handle"], headers?: readonly string[]): S3Route {
  return { name, handle, subresource, headers, parameters: ["versionId"] };
}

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
      { name: "GetBucketVersioning", handle: versioning.getBucketVersioning, subresource: "versioning" },
      { name: "GetObjectLockConfiguration", handle: versioning.getObjectLockConfiguration, subresource: "object-lock" },
      { name: "GetBucketAcl", handle: documents.getBucketAcl, subresource: "acl" },
      { name: "GetBucketPolicyStatus", handle: documents.getBucketPolicyStatus, subresource: "policyStatus" },
      ...onDocuments("Get"),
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
    PUT: [
      { name: "PutBucketVersioning", handle: versioning.putBucketVersioning, subresource: "versioning" },
      {
        name: "PutObjectLockConfiguration",
        handle: versioning.putObjectLockConfiguration,
        subresource: "object-lock",
        headers: ["x-amz-bucket-object-lock-token"],
      },
      { name: "PutBucketAcl", handle: documents.putBucketAcl, subresource: "acl", headers: ACL },
      ...onDocuments("Put"),
      { name: "CreateBucket", handle: createBucket, headers: [...ACL, "x-amz-bucket-object-lock-enabled"] },
    ],
    POST: [{ name: "DeleteObjects", handle: deleteObjects, subresource: "delete" }],
    DELETE: [...onDocuments("Delete"), { name: "DeleteBucket", handle: deleteBucket }],
  },
  object: {
    GET: [
      onVersion("GetObjectAttributes", "attributes", getObjectAttributes),
      onVersion("GetObjectTagging", "tagging", marks.getObjectTagging),
      onVersion("GetObjectAcl", "acl", marks.getObjectAcl),
      onVersion("GetObjectRetention", "retention", marks.getObjectRetention),
      onVersion("GetObjectLegalHold", "legal-hold", marks.getObjectLegalHold),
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
      onVersion("PutObjectTagging", "tagging", marks.putObjectTagging),
      onVersion("PutObjectAcl", "acl", marks.putObjectAcl, ACL),
      onVersion("PutObjectRetention", "retention", marks.putObjectRetention),
      onVersion("PutObjectLegalHold", "legal-hold", marks.putObjectLegalHold),
      { name: "CopyObject", handle: copyObject, copies: true, headers: MARK_HEADERS },
      { name: "PutObject", handle: putObject, headers: MARK_HEADERS },
    ],
    POST: [
      { name: "CreateMultipartUpload", handle: createMultipartUpload, subresource: "uploads", headers: MARK_HEADERS },
      { name: "CompleteMultipartUpload", handle: completeMultipartUpload, subresource: "uploadId" },
    ],
    DELETE: [
      { name: "AbortMultipartUpload", handle: abortMultipartUpload, subresource: "uploadId" },
      onVersion("DeleteObjectTagging", "tagging", marks.deleteObjectTagging),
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
