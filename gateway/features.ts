// Refuses requests for what Cairn lacks, such as encryption, grants to accounts or an append. If one were ignored,
// the caller would think that it had taken effect.
import { quote } from "../core/errors.js";
import { notImplemented, S3Error } from "./errors.js";
import type { S3Request } from "./http/request.js";

const ANY = /^/;
export const PRIVATE_ACLS = /^(private|bucket-owner-read|bucket-owner-full-control|)$/;

/** The `x-amz-` headers that any write may have, each with the values that Cairn can honour. */
const ACCEPTED: readonly (readonly [name: RegExp, value: RegExp])[] = [
  [/^(algorithm|content-sha256|credential|date|expires|security-token|signature|signedheaders)$/, ANY],
  [/^(meta-.*|metadata-directive|checksum-.*|sdk-checksum-algorithm|decoded-content-length|trailer)$/, ANY],
  [/^(copy-source(-range|-if-(match|none-match|modified-since|unmodified-since))?|mp-object-size)$/, ANY],
  // These change nothing where there are no accounts, or on a call that they are not for.
  [/^(user-agent|api-version|te|request-payer|(source-)?expected-bucket-owner|object-ownership)$/, ANY],
  [/^(mfa|bypass-governance-retention|tagging-directive|object-annotation-directive|storage-class)$/, ANY],
  [/^acl$/, PRIVATE_ACLS],
  [/^tagging$/, /^$/],
  [/^bucket-object-lock-enabled$/, /^false$/i],
];

/** `honoured` are the headers that the call itself checks and carries out. */
export function refuseMissingFeatures({ method, headers }: S3Request, honoured: readonly string[] = []): void {
  const reads = method === "GET" || method === "HEAD";
  for (const [header, value] of headers) {
    if (!header.startsWith("x-amz-") || honoured.includes(header)) continue;
    const name = header.slice("x-amz-".length);
    const accepted = reads
      ? !name.startsWith("server-side-encryption")
      : ACCEPTED.some(([names, values]) => names.test(name) && values.test(value));
    // Only an ACL's value is quoted, since another header's may be an encryption key.
    if (!accepted)
      throw notImplemented(`what the header ${quote(name === "acl" ? `${header}: ${value}` : header)} asks for`);
  }
  // If the range were ignored, the body would replace the whole object.
  if (!reads && headers.has("content-range")) throw notImplemented("Content-Range on a write");
  if (!/^(STANDARD|REDUCED_REDUNDANCY|)$/.test(headers.get("x-amz-storage-class") ?? ""))
    throw new S3Error("InvalidStorageClass", "The only storage class is STANDARD.");
}
