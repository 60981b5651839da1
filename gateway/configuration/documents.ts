// The calls that get, put and delete a bucket's documents.
import type { OutgoingHttpHeaders } from "node:http";
import type { DocumentName } from "../../core/bucket-documents.js";
import { quote } from "../../core/errors.js";
import { parseRules } from "../../core/lifecycle.js";
import { KiB } from "../../core/limits.js";
import { isPublicInRequest, replyWithAcl } from "../access/acl.js";
import { parsePolicy } from "../access/policy.js";
import { blockIn, refuseIfBlocked } from "../access/public-block.js";
import { readText, requireXmlBody } from "../body/payload.js";
import { corsRulesIn } from "../browser/cors.js";
import { ensureBucketMarker, requireBucket } from "../buckets/lookup.js";
import type { Call } from "../call.js";
import { type S3Code, S3Error } from "../errors.js";
import { writeXml, type XmlContent, type XmlElement } from "../http/xml.js";
import { folderOf } from "../names.js";
import { MAX_BUCKET_TAGS, tagsAsXml, tagsInXml } from "../objects/tags.js";
import { rulesAsXml, rulesIn } from "./lifecycle.js";

const MAX_POLICY_BYTES = 20 * KiB;

type Handler = (call: Call) => Promise<void>;

export interface DocumentCalls {
  readonly Get: Handler;
  readonly Put: Handler;
  readonly Delete: Handler;
}

interface Kind {
  readonly name: DocumentName;
  readonly missing: S3Code;
  readonly putStatus: number;
  /** For the answers to a get and a put. */
  readonly headers?: OutgoingHttpHeaders;
  /** Checks the request's body, and gives the text to store. */
  readonly take: (call: Call) => Promise<string>;
  readonly show: (call: Call, stored: string) => void;
}

function callsFor({ name, missing, putStatus, headers = {}, take, show }: Kind): DocumentCalls {
  return {
    async Get(call) {
      const stored = await documentOf(call, name);
      if (!stored) throw new S3Error(missing, `The bucket ${quote(call.bucket)} has no ${name} configuration.`);
      call.reply.addHeaders(headers);
      show(call, stored);
    },
    async Put(call) {
      await beginChange(call);
      await call.buckets.setDocument(folderOf(call), name, await take(call));
      call.reply.empty(putStatus, headers);
    },
    async Delete(call) {
      await beginChange(call);
      await call.buckets.setDocument(folderOf(call), name);
      call.reply.empty(204);
    },
  };
}

/** A document that is stored as it is shown. */
function asXml(root: string, contentOf: (document: XmlElement) => XmlContent): Pick<Kind, "take" | "show"> {
  return {
    take: async (call) => writeXml(root, contentOf(await requireXmlBody(call, root))),
    show: ({ reply }, stored) => reply.document(stored),
  };
}

/** A key that is confined to a part of the bucket may neither change nor see what holds for the rest. */
export async function beginChange(call: Call): Promise<void> {
  call.signature.key.allow("read-write", folderOf(call));
  await ensureBucketMarker(call);
}

async function documentOf(call: Call, name: DocumentName): Promise<string | undefined> {
  call.signature.key.allow("read-only", folderOf(call));
  await requireBucket(call);
  return (await call.settings()).document(name);
}

export const CORS = callsFor({
  ...{ name: "cors", missing: "NoSuchCORSConfiguration", putStatus: 200 },
  ...asXml("CORSConfiguration", (document) => ({ CORSRule: corsRulesIn(document) })),
});

export const TAGGING = callsFor({
  ...{ name: "tagging", missing: "NoSuchTagSet", putStatus: 204 },
  ...asXml("Tagging", (document) => tagsAsXml(tagsInXml(document, MAX_BUCKET_TAGS))),
});

export const PUBLIC_ACCESS_BLOCK = callsFor({
  ...{ name: "public-access-block", missing: "NoSuchPublicAccessBlockConfiguration", putStatus: 200 },
  ...asXml("PublicAccessBlockConfiguration", blockIn),
});

export const LIFECYCLE = callsFor({
  ...{ name: "lifecycle", missing: "NoSuchLifecycleConfiguration", putStatus: 200 },
  take: async (call) => JSON.stringify(rulesIn(await requireXmlBody(call, "LifecycleConfiguration"))),
  show: ({ reply }, stored) => reply.xml("LifecycleConfiguration", rulesAsXml(parseRules(stored))),
  // S3's default. It concerns only transitions, but Terraform waits to see it.
  headers: { "x-amz-transition-default-minimum-object-size": "all_storage_classes_128K" },
});

export const POLICY = callsFor({
  ...{ name: "policy", missing: "NoSuchBucketPolicy", putStatus: 204 },
  async take(call) {
    const text = await readText(call);
    if (Buffer.byteLength(text) > MAX_POLICY_BYTES)
      throw new S3Error("MalformedPolicy", `A policy may have ${MAX_POLICY_BYTES} bytes.`);
    parsePolicy(text, call.bucket);
    await refuseIfBlocked(call, "BlockPublicPolicy");
    return text;
  },
  show: ({ reply }, stored) => reply.json(stored),
});

/** Every policy that Cairn takes is a public one. */
export async function getBucketPolicyStatus(call: Call): Promise<void> {
  if (!(await documentOf(call, "policy")))
    throw new S3Error("NoSuchBucketPolicy", `The bucket ${quote(call.bucket)} has no policy.`);
  call.reply.xml("PolicyStatus", { IsPublic: true });
}

export async function getBucketAcl(call: Call): Promise<void> {
  await replyWithAcl(call, (await documentOf(call, "acl")) !== undefined);
}

export async function putBucketAcl(call: Call): Promise<void> {
  await beginChange(call);
  await call.buckets.setDocument(folderOf(call), "acl", (await isPublicInRequest(call)) ? "public-read" : undefined);
  call.reply.empty(200);
}
