// An object's content headers and user metadata, as its entry's attributes.
import type { OutgoingHttpHeaders } from "node:http";
import { CONTENT_TYPE, USER_PREFIX, withoutDigests } from "../../client/types/file-info.js";
import { attributeBytes, type Attributes } from "../../core/entry.js";
import { KiB, MAX_ATTRIBUTE_BYTES } from "../../core/limits.js";
import { S3Error } from "../errors.js";
import { decodeWords, encodeWords, headerOfText, textOfHeader } from "../http/header-text.js";
import type { S3Request } from "../http/request.js";
import { DIGEST_BYTES } from "./digests.js";

export const CONTENT_HEADERS = [
  "cache-control",
  "content-disposition",
  "content-encoding",
  "content-language",
  "content-type",
  "expires",
];
const USER_HEADER = "x-amz-meta-";
const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const MAX_USER_BYTES = 2 * KiB;
const DEFAULT_TYPE = "binary/octet-stream";

function attributeOf(header: string): string {
  return header === "content-type" ? CONTENT_TYPE : `http.${header}`;
}

export function metadataIn({ headers }: S3Request): Attributes {
  const attributes: Record<string, string> = {};
  let userBytes = 0;
  for (const [header, sent] of headers) {
    if (header.startsWith(USER_HEADER)) {
      const [name, value] = [header.slice(USER_HEADER.length), decodeWords(sent)];
      if (name === "") throw new S3Error("InvalidArgument", `A name must follow ${USER_HEADER}.`);
      attributes[USER_PREFIX + name] = value;
      userBytes += Buffer.byteLength(name + value);
    } else if (CONTENT_HEADERS.includes(header)) {
      const value = header === "content-encoding" ? withoutFraming(sent) : sent;
      if (value !== "") attributes[attributeOf(header)] = textOfHeader(value);
    }
  }
  if (userBytes > MAX_USER_BYTES)
    throw new S3Error("MetadataTooLarge", `The user metadata has ${userBytes} bytes, and may have ${MAX_USER_BYTES}.`);
  return withRoomForDigests(attributes);
}

/** Refuses attributes that leave no room for the digests, so that a write fails before it sends any bytes. */
export function withRoomForDigests(attributes: Attributes): Attributes {
  const limitBytes = MAX_ATTRIBUTE_BYTES - DIGEST_BYTES;
  if (attributeBytes(withoutDigests(attributes)) <= limitBytes) return attributes;
  throw new S3Error("MetadataTooLarge", `The content headers and metadata may have ${limitBytes} bytes in all.`);
}

function withoutFraming(encodings: string): string {
  const kept = encodings.split(",").filter((encoding) => encoding.trim().toLowerCase() !== "aws-chunked");
  return kept.join(",").trim();
}

/** A native write may have set what no header can carry. That is left out, and counted as S3 does. */
export function metadataHeaders(attributes: Attributes): OutgoingHttpHeaders {
  const headers: OutgoingHttpHeaders = {};
  for (const header of CONTENT_HEADERS)
    headers[header] = headerOfText(attributes[attributeOf(header)] ?? "") || undefined;
  headers["content-type"] ??= DEFAULT_TYPE;
  let missing = 0;
  for (const [attribute, value] of Object.entries(attributes)) {
    if (!attribute.startsWith(USER_PREFIX)) continue;
    const name = attribute.slice(USER_PREFIX.length);
    const header = USER_HEADER + name.toLowerCase();
    if (HEADER_NAME.test(name) && !(header in headers)) headers[header] = encodeWords(value);
    else missing++;
  }
  if (missing > 0) headers["x-amz-missing-meta"] = missing;
  return headers;
}

/** The `response-` parameters of a read. */
export function overriddenHeaders({ query }: S3Request): OutgoingHttpHeaders {
  const headers: OutgoingHttpHeaders = {};
  for (const header of CONTENT_HEADERS) {
    const text = query.get(`response-${header}`);
    if (text === undefined) continue;
    headers[header] = headerOfText(text);
    if (headers[header] === undefined)
      throw new S3Error("InvalidArgument", `response-${header} cannot contain control characters.`);
  }
  return headers;
}
