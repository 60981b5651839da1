import type { OutgoingHttpHeaders } from "node:http";
import type { Versioned } from "../../client/bucket-calls.js";
import { type Slice, wholeOf } from "../../client/files/compose.js";
import { release } from "../../core/buffers.js";
import type { Entry } from "../../core/entry.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import type { Tags } from "../../core/versioning.js";
import { contentDigests } from "../body/checksums.js";
import { type Algorithm, Hashes } from "../body/hashes.js";
import { settingsOnce } from "../buckets/lookup.js";
import type { Call } from "../call.js";
import { S3Error } from "../errors.js";
import { percentDecode } from "../http/request.js";
import { objectPath } from "../names.js";
import { conditionsIn, requireConditions } from "./conditions.js";
import { type Digests, digestsOf } from "./digests.js";
import { idHeader, parseVersionId, requireVersion } from "./lookup.js";
import type { ByteRange } from "./ranges.js";

export interface Source extends Entry {
  /** It was named by its id, and is read from history. */
  readonly past: boolean;
  readonly tags: Tags;
  /** For the answer. */
  readonly headers: OutgoingHttpHeaders;
}

/** The object that `x-amz-copy-source` names, if the key may read it and it meets the request's conditions. */
export async function requireSource(call: Call): Promise<Source> {
  const { request, signature, buckets } = call;
  const header = request.header("x-amz-copy-source") ?? "";
  const [, encoded = "", versionId] = /^(.*?)(?:\?versionId=([^?]*))?$/s.exec(header) ?? [];
  const [, bucket, key] = /^\/?([^/]+)\/(.+)$/s.exec(percentDecode(encoded)) ?? [];
  if (bucket === undefined || key === undefined)
    throw new S3Error("InvalidArgument", "x-amz-copy-source must be BUCKET/KEY, percent-encoded.");
  signature.key.allow("read-only", objectPath({ bucket, key }));
  const object = { ...call, bucket, key, settings: settingsOnce(buckets, bucket) };
  const { entry, version } = await requireVersion(object, versionId).catch((error: unknown) => {
    const isMarker = error instanceof S3Error && error.code === "MethodNotAllowed";
    throw isMarker ? new S3Error("InvalidRequest", "The source of a copy cannot be a delete marker.") : error;
  });
  requireConditions(conditionsIn(request, "x-amz-copy-source-"), entry);
  const past = (await parseVersionId(object, versionId)) !== undefined;
  const headers = await idHeader(object, version, "x-amz-copy-source-version-id");
  return { ...entry, past, tags: version.marks.tags, headers };
}

/**
 * The MD5 and checksum of a range that is to be copied. Unless the source already records them, the gateway reads the
 * range to compute them. The stores still make the copy.
 */
export async function digestRange(
  { files }: Call,
  source: Source,
  { offset, length }: ByteRange,
  algorithm: Algorithm | undefined,
): Promise<{ slice: Slice; digests: Digests }> {
  const { path, revision, past } = source;
  const { etag, checksum } = digestsOf(source);
  if (length === source.size && !etag.includes("-") && (algorithm ?? checksum.algorithm) === checksum.algorithm)
    return { slice: wholeOf(source), digests: { etag, checksum: algorithm && checksum } };

  const hashes = await Hashes.start("MD5", "CRC32", algorithm);
  const replaced = new CairnError("condition_failed", `${quote(path)} was replaced while it was being copied.`);
  function choose({ entry }: Versioned): ByteRange {
    if (entry.revision !== revision) throw replaced;
    return { offset, length };
  }
  async function hash(pieces: AsyncIterable<Uint8Array>): Promise<void> {
    for await (const piece of pieces) {
      hashes.update(piece);
      release(piece);
    }
  }
  await files.read({ path, revision: past ? revision : undefined }, choose, hash).catch((error: unknown) => {
    throw hasCode(error, "not_found") ? replaced : error;
  });
  return {
    slice: { path, revision, past, offset, length, checksum: hashes.digest("CRC32").readUInt32BE() },
    digests: contentDigests(hashes, algorithm),
  };
}
