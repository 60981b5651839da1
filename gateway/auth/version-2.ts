// Signature Version 2, in a header or a link. It covers neither the host, the body nor most parameters.
import { createHmac, timingSafeEqual } from "node:crypto";
import { S3Error } from "../errors.js";
import { parseDate } from "../http/dates.js";
import type { HostNames, S3Request } from "../http/request.js";
import type { AccessKey } from "./keys.js";
import { checkTime, wrongSignature } from "./signature.js";

const SUBRESOURCES = [
  ...["accelerate", "acl", "analytics", "cors", "delete", "inventory", "lifecycle", "location", "logging", "metrics"],
  ...["notification", "object-lock", "partNumber", "policy", "replication", "requestPayment", "restore", "tagging"],
  ...["torrent", "uploadId", "uploads", "versionId", "versioning", "versions", "website"],
  ...["cache-control", "content-disposition", "content-encoding", "content-language", "content-type", "expires"].map(
    (header) => `response-${header}`,
  ),
];
/** Some clients do not sign these. A link must, or its holder could turn an upload into the lifting of a hold. */
const LATER_SUBRESOURCES = ["attributes", "legal-hold", "policyStatus", "publicAccessBlock", "retention"];
const LINK_PARAMETERS = ["AWSAccessKeyId", "Expires", "Signature"];
/** boto3 puts these into a link's query. */
const CONTENT_HEADERS = ["content-md5", "content-type"];

export function isVersion2({ headers, query }: S3Request): boolean {
  return headers.get("authorization")?.startsWith("AWS ") || query.has("AWSAccessKeyId");
}

/** It takes a link's own parameters out of the request's query. */
export function claimInVersion2(
  request: S3Request,
  hosts: HostNames,
): { keyId: string; verify: (key: AccessKey, wallMs: number) => void } {
  const { query, headers } = request;
  const isLink = query.has("AWSAccessKeyId");
  if ((isLink && headers.has("authorization")) || query.has("X-Amz-Algorithm"))
    throw new S3Error("InvalidArgument", "A request is signed in its headers or in its query, not in both.");
  const { keyId, signature, date, times } = isLink ? fromLink(request) : fromHeader(request);
  const amzHeaders = [...headers].filter(([name]) => name.startsWith("x-amz-")).sort(([a], [b]) => (a < b ? -1 : 1));
  // Those from a query could otherwise swallow the line of another.
  if (amzHeaders.some(([name, value]) => /[:\n]/.test(name) || value.includes("\n")))
    throw new S3Error("InvalidArgument", "A header cannot contain a line break.");
  const lines = [request.method, ...CONTENT_HEADERS.map((name) => headers.get(name) ?? ""), date];
  const start = [...lines, ...amzHeaders.map((header) => header.join(":")), ""].join("\n");
  const all = [...SUBRESOURCES, ...LATER_SUBRESOURCES];
  const endings = (isLink ? [all] : [all, SUBRESOURCES]).map((names) => subresourcesOf(request, names));
  const forms = pathsOf(request, hosts).flatMap((path) => endings.map((ending) => start + path + ending));
  return {
    keyId,
    verify(key, wallMs) {
      checkTime(times ?? { signedAtMs: wallMs, validForMs: 1000 * Number(date) - wallMs }, wallMs);
      if (!forms.some((form) => signsInVersion2(key, signature, form))) throw wrongSignature();
    },
  };
}

interface Signed {
  readonly keyId: string;
  readonly signature: string;
  /** The line of the date. In a link it is the expiry, in seconds. */
  readonly date: string;
  readonly times?: Parameters<typeof checkTime>[0];
}

function fromHeader({ headers }: S3Request): Signed {
  const [, keyId, signature] = /^AWS +([^:\s]+):(\S+)$/.exec(headers.get("authorization") ?? "") ?? [];
  if (keyId === undefined || signature === undefined)
    throw new S3Error("InvalidArgument", "The Authorization header must be AWS KEY:SIGNATURE.");
  const signedAtMs = parseDate(headers.get("x-amz-date") ?? headers.get("date"));
  if (signedAtMs === undefined) throw new S3Error("AccessDenied", "A signed request needs x-amz-date or Date.");
  const date = headers.has("x-amz-date") ? "" : (headers.get("date") ?? "");
  return { keyId, signature, date, times: { signedAtMs, validForMs: undefined } };
}

function fromLink({ query, headers }: S3Request): Signed {
  const [keyId = "", date = "", signature] = LINK_PARAMETERS.map((name) => query.get(name));
  if (signature === undefined || !/^\d{1,15}$/.test(date))
    throw new S3Error("AccessDenied", "A link needs AWSAccessKeyId, Signature, and Expires in seconds.");
  for (const name of CONTENT_HEADERS) {
    const value = query.get(name);
    if (value?.includes("\n")) throw new S3Error("InvalidArgument", "A header cannot contain a line break.");
    if (value !== undefined && !headers.has(name)) headers.set(name, Buffer.from(value).toString("latin1"));
  }
  for (const name of [...LINK_PARAMETERS, ...CONTENT_HEADERS]) query.delete(name);
  // A "+" that was not escaped has been read as a space.
  return { keyId, signature: signature.replaceAll(" ", "+"), date };
}

/** Clients sign a bucket's own path with a final "/" or without, whichever they send. */
function pathsOf(request: S3Request, hosts: HostNames): string[] {
  const bucket = request.bucketInHost(hosts);
  const path = bucket === undefined ? request.rawPath : `/${bucket}${request.rawPath}`;
  const [, alone] = /^(\/[^/]+)\/?$/.exec(path) ?? [];
  const paths = alone === undefined ? [path] : [alone, `${alone}/`];
  // Some releases of botocore count the parameter that names the call as part of the path.
  const [[name = "", value] = []] = request.query;
  return /^[\w-]+$/.test(name) ? [...paths, `${alone ?? path}?${name}${value === "2" ? "=2" : ""}`] : paths;
}

function subresourcesOf({ query }: S3Request, names: readonly string[]): string {
  const pairs = [...query].filter(([name]) => names.includes(name)).sort(([a], [b]) => (a < b ? -1 : 1));
  // Values are signed unescaped, so one could swallow the parameter after it.
  if (pairs.some(([, value]) => names.some((name) => `${value}&`.match(`&${name}[=&]`))))
    throw new S3Error("InvalidArgument", "A parameter's value looks like another parameter; use Signature Version 4.");
  const text = pairs.map(([name, value]) => (value === "" ? name : `${name}=${value}`)).join("&");
  return text && Buffer.from(`?${text}`).toString("latin1");
}

/** `subject` has one character for each byte. */
export function signsInVersion2(key: AccessKey, signature: string, subject: string): boolean {
  const expected = createHmac("sha1", key.secret).update(subject, "latin1").digest();
  return /^[\w+/]{27}=$/.test(signature) && timingSafeEqual(expected, Buffer.from(signature, "base64"));
}
