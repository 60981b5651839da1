// What S3 says of an object's bytes, kept in its entry's attributes. docs/disk-format.md has the format.
import { DIGEST_PREFIX, withoutDigests } from "../../client/types/file-info.js";
import { attributeBytes, type Attributes, type Entry, ORIGINAL_REVISION } from "../../core/entry.js";
import { MAX_ATTRIBUTE_BYTES } from "../../core/limits.js";
import type { Checksum, ContentDigests } from "../body/checksums.js";
import { type Algorithm, ALGORITHMS, crc32Bytes } from "../body/hashes.js";

const ETAG = `${DIGEST_PREFIX}etag`;
const CHECKSUM = `${DIGEST_PREFIX}checksum`;
const UPLOAD = `${DIGEST_PREFIX}upload`;
const PART_SIZES = `${DIGEST_PREFIX}part-sizes`;
const PART_CHECKSUMS = `${DIGEST_PREFIX}part-checksums`;

/** What the metadata must leave free for the ETag, the checksum, the upload's id and some part sizes. */
export const DIGEST_BYTES = 512;
export const MAX_PART_NUMBER = 10_000;

export interface Digests extends ContentDigests {
  /** Of the multipart upload that made the object. */
  readonly uploadId?: string;
  readonly parts?: readonly PartDigest[];
}

export interface PartDigest {
  readonly size: number;
  readonly checksum?: Checksum;
}

export function quoted(etag: string): string {
  return `"${etag}"`;
}

/** Every file has a CRC-32, which serves unless it was given another checksum. */
export function digestsOf(entry: Entry): Digests & { readonly checksum: Checksum } {
  const { attributes } = entry;
  const [, algorithm = "", value = ""] = /^(\w+) ([\w+/=-]+)$/.exec(attributes[CHECKSUM] ?? "") ?? [];
  const checksum: Checksum = Object.hasOwn(ALGORITHMS, algorithm)
    ? { algorithm: algorithm as Algorithm, value }
    : { algorithm: "CRC32", value: crc32Bytes(entry.checksum).toString("base64") };
  const etag = /^[\da-f]{32}(-\d{1,5})?$/.exec(attributes[ETAG] ?? "")?.[0] ?? nativeEtag(entry);
  return { etag, checksum, uploadId: attributes[UPLOAD] };
}

/**
 * The ETag of a file that has no stored one. It looks like that of a one-part multipart upload, so clients do not
 * compare it with an MD5.
 */
function nativeEtag({ revision: own, checksum, attributes }: Entry): string {
  const revision = BigInt(/^\d{1,19}$/.exec(attributes[ORIGINAL_REVISION] ?? "")?.[0] ?? own);
  return `${revision.toString(16).padStart(24, "0")}${crc32Bytes(checksum).toString("hex")}-1`;
}

/** How many parts the ETag says that the object has. Undefined for a plain MD5. */
export function partCountOf(entry: Entry): number | undefined {
  const [, count] = digestsOf(entry).etag.split("-");
  return count === undefined ? undefined : Number(count);
}

/** The object's parts. Undefined if their sizes did not fit in its attributes. */
export function partsOf(entry: Entry): PartDigest[] | undefined {
  const { attributes, size } = entry;
  const count = partCountOf(entry) ?? 1;
  const runs = attributes[PART_SIZES]?.split(",").map((run) => run.split("*").map((number) => parseInt(number, 36)));
  const sizes: number[] = runs ? [] : [size];
  for (const [partSize = NaN, repeats = 1] of runs ?? [])
    for (let left = repeats; left > 0 && sizes.length <= count; left--) sizes.push(partSize);
  if (sizes.length !== count || sizes.reduce((total, one) => total + one, 0) !== size) return undefined;

  const { algorithm } = digestsOf(entry).checksum;
  const { sizeBytes } = ALGORITHMS[algorithm];
  const checksums = Buffer.from(attributes[PART_CHECKSUMS] ?? "", "base64");
  if (checksums.length !== count * sizeBytes) return sizes.map((size) => ({ size }));
  const valueOf = (index: number): string => checksums.toString("base64", index * sizeBytes, (index + 1) * sizeBytes);
  return sizes.map((size, index) => ({ size, checksum: { algorithm, value: valueOf(index) } }));
}

/** The attributes with these digests in place of their own. What there is no room for is left out. */
export function withDigests(others: Attributes, { etag, checksum, uploadId, parts = [] }: Digests): Attributes {
  const attributes: Record<string, string> = { ...withoutDigests(others), [ETAG]: etag };
  if (checksum) attributes[CHECKSUM] = `${checksum.algorithm} ${checksum.value}`;
  if (uploadId) attributes[UPLOAD] = uploadId;
  const checksums = Buffer.concat(parts.map((part) => Buffer.from(part.checksum?.value ?? "", "base64")));
  const optional = {
    [PART_SIZES]: parts.length > 1 ? runsOf(parts) : "",
    [PART_CHECKSUMS]: checksums.toString("base64"),
  };
  for (const [name, value] of Object.entries(optional)) {
    if (attributeBytes(attributes) + name.length + value.length > MAX_ATTRIBUTE_BYTES) break;
    if (value !== "") attributes[name] = value;
  }
  return attributes;
}

function runsOf(parts: readonly PartDigest[]): string {
  const runs: { size: number; repeats: number }[] = [];
  for (const { size } of parts) {
    const last = runs.at(-1);
    if (last?.size === size) last.repeats++;
    else runs.push({ size, repeats: 1 });
  }
  return runs.map(({ size, repeats }) => size.toString(36) + (repeats > 1 ? `*${repeats.toString(36)}` : "")).join(",");
}
