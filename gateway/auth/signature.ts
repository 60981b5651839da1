// Signature Version 4, as a server checks it. The libraries for it only sign, and none follows a chain of chunks.
import { createHash, createHmac, timingSafeEqual } from "node:crypto";
import { quote } from "../../core/errors.js";
import { percentEncode } from "../../core/percent-encoding.js";
import { S3Error } from "../errors.js";
import { percentDecode, percentEncodePath, type S3Request } from "../http/request.js";
import { ALGORITHM, type AuthParams } from "./params.js";
import type { AccessKey } from "./keys.js";

const MAX_SKEW_MS = 15 * 60 * 1000;
const EMPTY_HASH = hashOf("");

/**
 * Verifies a request's signature, and then those of its body's chunks and trailer, each of which builds on the one
 * before.
 */
export class Signature {
  readonly payloadHash: string;
  private readonly signingKey: Buffer;
  private previous: string;

  constructor(
    readonly key: AccessKey,
    private readonly params: AuthParams,
  ) {
    this.payloadHash = params.payloadHash;
    this.previous = params.signature;
    this.signingKey = signingKeyOf(key, params.scope);
  }

  checkRequest(canonicalForms: readonly string[]): void {
    if (!canonicalForms.some((form) => this.signs(this.params.signature, ALGORITHM, hashOf(form))))
      throw wrongSignature();
  }

  checkChunk(signature: string | undefined, sha256: string): void {
    this.checkNext(signature, "PAYLOAD", `${EMPTY_HASH}\n${sha256}`);
  }

  checkTrailer(signature: string | undefined, lines: string): void {
    this.checkNext(signature, "TRAILER", hashOf(lines));
  }

  private checkNext(signature = "", kind: string, hashes: string): void {
    if (!this.signs(signature, `${ALGORITHM}-${kind}`, `${this.previous}\n${hashes}`))
      throw new S3Error("SignatureDoesNotMatch", "The signature of a piece of the body is wrong.");
    this.previous = signature;
  }

  private signs(signature: string, algorithm: string, subject: string): boolean {
    return signs(this.signingKey, signature, [algorithm, this.params.timestamp, this.params.scope, subject].join("\n"));
  }
}

/** `key` is the one that `params` name. */
export function authenticate(request: S3Request, params: AuthParams, key: AccessKey, wallMs: number): Signature {
  checkTime(params, wallMs);
  // Every x-amz- header must be signed. Otherwise the holder of a presigned URL could, say, turn its upload into a copy
  // of any object.
  for (const name of request.sentHeaders.keys())
    if (name.startsWith("x-amz-") && name !== "x-amz-content-sha256" && !params.signedHeaders.includes(name))
      throw new S3Error("AccessDenied", `The header ${quote(name)} is not signed.`);
  const signature = new Signature(key, params);
  signature.checkRequest(canonicalForms(request, params));
  return signature;
}

export function signsForm(key: AccessKey, scope: string, signature: string, policy: string): boolean {
  return signs(signingKeyOf(key, scope), signature, policy);
}

export function wrongSignature(): S3Error {
  return new S3Error("SignatureDoesNotMatch", "The signature is wrong; check the secret key, and any proxy between.");
}

function signingKeyOf(key: AccessKey, scope: string): Buffer {
  return scope.split("/").reduce(hmac, Buffer.from(`AWS4${key.secret}`));
}

function signs(signingKey: Buffer, signature: string, text: string): boolean {
  return /^[\da-f]{64}$/.test(signature) && timingSafeEqual(hmac(signingKey, text), Buffer.from(signature, "hex"));
}

export function checkTime(
  { signedAtMs, validForMs }: Pick<AuthParams, "signedAtMs" | "validForMs">,
  wallMs: number,
): void {
  const now = `the gateway's time is ${new Date(wallMs).toISOString()}`;
  if (validForMs === undefined) {
    if (Math.abs(wallMs - signedAtMs) > MAX_SKEW_MS)
      throw new S3Error("RequestTimeTooSkewed", `The request's time is over 15 minutes off: ${now}.`);
  } else if (wallMs > signedAtMs + validForMs) throw new S3Error("AccessDenied", `Request has expired: ${now}.`);
  else if (wallMs < signedAtMs - MAX_SKEW_MS) throw new S3Error("AccessDenied", `Request is not valid yet: ${now}.`);
}

/** Some clients sign the path as they send it, and others as S3 would encode it. */
function canonicalForms(request: S3Request, params: AuthParams): string[] {
  const { method, rawPath, sentHeaders } = request;
  const query = [...request.query]
    .filter(([name]) => params.validForMs === undefined || name !== "X-Amz-Signature")
    .map(([name, value]) => [percentEncode(name), percentEncode(value)] as const)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map((pair) => pair.join("="));
  const headers = params.signedHeaders.map(
    (name) => `${name}:${sentHeaders.get(name)?.replace(/[ \t]+/g, " ") ?? ""}\n`,
  );
  const rest = [query.join("&"), headers.join(""), params.signedHeaders.join(";"), params.payloadHash].join("\n");
  const paths = new Set([percentEncodePath(percentDecode(rawPath)), rawPath]);
  return [...paths].map((path) => `${method}\n${path}\n${rest}`);
}

function hashOf(bytes: string): string {
  return createHash("sha256").update(bytes, "latin1").digest("hex");
}

function hmac(key: Buffer, text: string): Buffer {
  return createHmac("sha256", key).update(text).digest();
}
