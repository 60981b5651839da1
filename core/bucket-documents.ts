// A bucket's configuration, one hidden entry for each kind. It is compressed, to fit an entry's attributes.
import { deflateRawSync, inflateRawSync } from "node:zlib";
import { CairnError } from "./errors.js";
import { KiB, MAX_ATTRIBUTE_BYTES } from "./limits.js";

export const DOCUMENT_NAMES = ["acl", "cors", "lifecycle", "policy", "public-access-block", "tagging"] as const;

export type DocumentName = (typeof DOCUMENT_NAMES)[number];

export const MAX_PACKED_BYTES = MAX_ATTRIBUTE_BYTES - 32;
const MAX_TEXT_BYTES = 256 * KiB;

export function packDocument(text: string): string {
  const packed = Buffer.byteLength(text) <= MAX_TEXT_BYTES && deflateRawSync(text, { level: 9 }).toString("base64");
  if (packed && packed.length <= MAX_PACKED_BYTES) return packed;
  throw new CairnError("invalid", "The configuration takes over 6,000 bytes once it is compressed; use fewer rules.");
}

export function unpackDocument(packed: string): string {
  try {
    return inflateRawSync(Buffer.from(packed, "base64"), { maxOutputLength: MAX_TEXT_BYTES }).toString();
  } catch {
    throw new CairnError("invalid", "A bucket's configuration cannot be read; set it again.");
  }
}
