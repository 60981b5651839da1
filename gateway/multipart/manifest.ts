// The list of parts that a completion sends, checked against those that were uploaded.
import { createHash } from "node:crypto";
import type { Entry } from "../../core/entry.js";
import { MiB } from "../../core/limits.js";
import { algorithmNamed, type Checksum, checksumInHeaders } from "../body/checksums.js";
import { ALGORITHMS, hashOfAll, joinCrcs } from "../body/hashes.js";
import { S3Error } from "../errors.js";
import { type S3Request, wholeNumber } from "../http/request.js";
import { malformed, type XmlElement } from "../http/xml.js";
import { type Digests, digestsOf } from "../objects/digests.js";
import type { ChecksumSettings, MultipartUpload } from "./staging.js";

const MIN_PART_BYTES = 5 * MiB;

export interface ListedPart {
  readonly number: number;
  readonly etag: string;
  readonly checksums: readonly Checksum[];
}

export function parseManifest(document: XmlElement | undefined): ListedPart[] {
  const parts = (document?.all("Part") ?? []).map((part): ListedPart => {
    const [number = "", etag] = [part.field("PartNumber")?.trim(), part.field("ETag")?.trim()];
    if (!/^\d{1,9}$/.test(number) || etag === undefined) throw malformed("each Part needs a PartNumber and an ETag");
    const checksums = part.children
      .filter(({ name, text }) => name.startsWith("Checksum") && text.trim() !== "")
      .map(({ name, text }) => ({ algorithm: algorithmNamed(name.slice("Checksum".length)), value: text.trim() }));
    return { number: Number(number), etag: etag.replace(/^"|"$/g, ""), checksums };
  });
  if (parts.length === 0) throw malformed("it must name at least one Part");
  if (parts.some(({ number }, index) => number <= (parts[index - 1]?.number ?? -1)))
    throw new S3Error("InvalidPartOrder", "The parts must be listed by rising number.");
  return parts;
}

export function etagOfParts(listed: readonly ListedPart[]): string {
  const md5 = listed.reduce((hash, { etag }) => hash.update(Buffer.from(etag, "hex")), createHash("md5"));
  return `${md5.digest("hex")}-${listed.length}`;
}

export function matchParts(listed: readonly ListedPart[], uploaded: ReadonlyMap<number, Entry>): Entry[] {
  const parts = listed.map(({ number, etag, checksums }) => {
    const entry = uploaded.get(number);
    if (!entry) throw new S3Error("InvalidPart", `Part ${number} has not been uploaded.`);
    const held = digestsOf(entry);
    if (etag !== held.etag) throw new S3Error("InvalidPart", `Part ${number} has another ETag.`);
    if (
      checksums.some(({ algorithm, value }) => algorithm !== held.checksum.algorithm || value !== held.checksum.value)
    )
      throw new S3Error("InvalidPart", `Part ${number} has another checksum.`);
    return entry;
  });
  const small = parts.slice(0, -1).findIndex(({ size }) => size < MIN_PART_BYTES);
  if (small === -1) return parts;
  throw new S3Error("EntityTooSmall", `Part ${listed[small]?.number} has under 5 MiB, as only the last part may.`);
}

/** The digests of the object that the parts make. Throws if its size or checksum is not what the request declares. */
export async function digestsOfWhole(
  request: S3Request,
  upload: MultipartUpload,
  listed: readonly ListedPart[],
  entries: readonly Entry[],
): Promise<Digests> {
  const size = entries.reduce((total, entry) => total + entry.size, 0);
  if ((wholeNumber("x-amz-mp-object-size", request.header("x-amz-mp-object-size")) ?? size) !== size)
    throw new S3Error("InvalidRequest", `The parts have ${size} bytes, which is not x-amz-mp-object-size.`);

  const expected = checksumInHeaders(request);
  const { algorithm, type } = settingsFor(request, upload, expected);
  const parts = entries.map((entry) => ({ size: entry.size, checksum: algorithm && digestsOf(entry).checksum }));
  const digests = { etag: etagOfParts(listed), uploadId: upload.id, parts };
  if (!algorithm) return digests;
  if (parts.some(({ checksum }) => checksum?.algorithm !== algorithm) || (expected && expected.algorithm !== algorithm))
    throw new S3Error("InvalidRequest", "The upload, its parts and its completion must have one kind of checksum.");

  const pieces = parts.map(({ size, checksum }) => ({ size, digest: Buffer.from(checksum?.value ?? "", "base64") }));
  const ofChecksums = (): Promise<Buffer> =>
    hashOfAll(
      algorithm,
      pieces.map(({ digest }) => digest),
    );
  const bare = (type === "FULL_OBJECT" ? joinCrcs(algorithm, pieces) : await ofChecksums()).toString("base64");
  const value = type === "FULL_OBJECT" ? bare : `${bare}-${parts.length}`;
  if (expected && expected.value !== value && expected.value !== bare)
    throw new S3Error("BadDigest", `The parts do not match the object's ${algorithm} checksum.`);
  return { ...digests, checksum: { algorithm, value } };
}

/** The checksum to give the object. If the upload was begun without one, the completion may still declare one. */
function settingsFor(request: S3Request, upload: MultipartUpload, expected: Checksum | undefined): ChecksumSettings {
  const wanted = request.header("x-amz-checksum-type");
  if (upload.algorithm && (wanted ?? upload.type) !== upload.type)
    throw new S3Error("BadDigest", `The upload was begun with the checksum type ${upload.type}.`);
  if (upload.algorithm || !expected) return upload;
  const { algorithm, value } = expected;
  const composite = wanted === "COMPOSITE" || value.includes("-") || !ALGORITHMS[algorithm].polynomial;
  return { algorithm, type: composite ? "COMPOSITE" : "FULL_OBJECT" };
}
