// Requests that nobody has signed. They learn nothing but what a policy or an ACL has made public.
import { withoutChunks } from "../auth/claim.js";
import { AccessKey } from "../auth/keys.js";
import type { Call, Exchange } from "../call.js";
import { asS3Error, S3Error } from "../errors.js";
import { isBucketName } from "../names.js";
import { type Action, allows, type Grant, parsePolicy } from "./policy.js";
import { blockOf } from "./public-block.js";

/** It is in no list of keys, so its secret signs nothing. */
const NOBODY = withoutChunks(new AccessKey("anonymous", "anonymous", { role: "read-only" }));

const BUCKET_ACTIONS: Partial<Record<string, Action>> = {
  ListObjects: "s3:ListBucket",
  ListObjectsV2: "s3:ListBucket",
  HeadBucket: "s3:ListBucket",
  ListObjectVersions: "s3:ListBucketVersions",
  GetBucketLocation: "s3:GetBucketLocation",
};

export function notPublic(): S3Error {
  return new S3Error("AccessDenied", "The request is not signed, and what it asks for is not public.");
}

/** Calls `answer` if the operation of that name is open to all. */
export async function answerAnonymously(
  exchange: Exchange,
  operation: string,
  answer: (call: Call) => Promise<void>,
): Promise<void> {
  const { request, bucket, key } = exchange;
  const action = BUCKET_ACTIONS[operation];
  const readsObject = operation === "GetObject" || operation === "HeadObject";
  if (exchange.forbidsPublic || !isBucketName(bucket) || !(action || readsObject)) throw notPublic();
  const { grants, heedsAcls } = await publicGrantsOf(exchange);
  if (action) {
    const prefix = operation === "HeadBucket" ? undefined : request.query.get("prefix");
    if (!allows(grants, action, prefix)) throw notPublic();
    return answer({ ...exchange, signature: NOBODY }).catch((error: unknown) => {
      throw error instanceof S3Error ? error : concealed(error);
    });
  }

  const byPolicy = allows(grants, request.query.has("versionId") ? "s3:GetObjectVersion" : "s3:GetObject", key);
  if (!byPolicy && !heedsAcls) throw notPublic();
  let isAdmitted = false;
  const admit: Call["admit"] = ({ marks }) => {
    if (!(isAdmitted = byPolicy || marks.isPublic)) throw notPublic();
    if ([...request.query.keys()].some((name) => name.startsWith("response-")))
      throw new S3Error("InvalidRequest", "Only a signed request can set the headers of its answer.");
  };
  await answer({ ...exchange, signature: NOBODY, admit }).catch((error: unknown) => {
    const { status } = asS3Error(error);
    // That there is no such object is told only to those who could list it.
    const mayKnow = status === 404 || status === 405 ? allows(grants, "s3:ListBucket", key) : isAdmitted || byPolicy;
    throw mayKnow && error instanceof S3Error ? error : concealed(error);
  });
}

async function publicGrantsOf(exchange: Exchange): Promise<{ grants: Grant[]; heedsAcls: boolean }> {
  const settings = await exchange.settings().catch((error: unknown) => {
    throw concealed(error);
  });
  const block = await blockOf(exchange);
  const policy = block.RestrictPublicBuckets ? undefined : settings.document("policy");
  const grants = policy ? parsePolicy(policy, exchange.bucket) : [];
  if (!block.IgnorePublicAcls && settings.document("acl") === "public-read")
    for (const action of ["s3:ListBucket", "s3:ListBucketVersions"] as const)
      grants.push({ action, patterns: undefined });
  return { grants, heedsAcls: !block.IgnorePublicAcls };
}

/** The cause could say that a private object exists, or how the cluster is set up. */
export function concealed(error: unknown): S3Error {
  if (asS3Error(error).status < 500) return notPublic();
  return new S3Error("ServiceUnavailable", "The cluster cannot answer now; try again.");
}
