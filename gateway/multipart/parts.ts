import { checksumField, checksumHeader } from "../body/checksums.js";
import { openPayload } from "../body/payload.js";
import { pageSize } from "../buckets/paging.js";
import type { Call } from "../call.js";
import { S3Error } from "../errors.js";
import { dateOf } from "../http/dates.js";
import { wholeNumber } from "../http/request.js";
import type { XmlContent } from "../http/xml.js";
import { retryLostRaces } from "../objects/conditions.js";
import { digestRange, requireSource } from "../objects/copy-source.js";
import { digestsOf, MAX_PART_NUMBER, quoted, withDigests } from "../objects/digests.js";
import { partNumberIn, rangeToCopy } from "../objects/ranges.js";
import {
  failAsUnknown,
  findUpload,
  partPath,
  stagedParts,
  recordPath,
  requireUpload,
  type MultipartUpload,
} from "./staging.js";
import { abortHeaders, describe } from "./uploads.js";

export async function uploadPart(call: Call): Promise<void> {
  const { etag, checksum } = await writePart(call, async (upload, path, beside) => {
    const { bytes, sizeBytes, digests } = await openPayload(call, upload.algorithm);
    // A part of unknown size is left to go where there is most room.
    const write = {
      attributes: () => withDigests({}, digests()),
      beside: sizeBytes === undefined ? undefined : beside,
    };
    await call.files.write(path, bytes, write, sizeBytes);
    return digests();
  });
  call.reply.empty(200, { etag: quoted(etag), ...checksumHeader(checksum) });
}

export async function uploadPartCopy(call: Call): Promise<void> {
  const { request, files, reply } = call;
  const { result, headers } = await writePart(call, (upload, path, beside) =>
    retryLostRaces(async () => {
      const source = await requireSource(call);
      const range = rangeToCopy(request, source);
      const { slice, digests } = await reply.withKeepAlive(digestRange(call, source, range, upload.algorithm));
      const write = { attributes: () => withDigests({}, digests), beside };
      const { modifiedMs } = await reply.withKeepAlive(files.compose(path, [slice], write));
      const LastModified = dateOf(modifiedMs).toISOString();
      const result = { ETag: quoted(digests.etag), LastModified, ...checksumField(digests.checksum) };
      return { result, headers: source.headers };
    }),
  );
  reply.xml("CopyPartResult", result, headers);
}

/** Parts go to the stores that hold the record while those have room, so that completing the upload moves no bytes. */
async function writePart<T>(
  call: Call,
  write: (upload: MultipartUpload, path: string, beside: string) => Promise<T>,
): Promise<T> {
  const number = partNumberIn(call.request);
  if (number === undefined) throw new S3Error("InvalidArgument", "A part needs a partNumber.");
  const upload = await requireUpload(call);
  const path = partPath(upload, number);
  const result = await write(upload, path, recordPath(upload));
  if (await findUpload(call.files, upload)) return result;
  await call.detached.delete(path);
  return failAsUnknown(call);
}

export async function listParts(call: Call): Promise<void> {
  const { query } = call.request;
  const limit = pageSize("max-parts", query.get("max-parts"));
  const after = wholeNumber("part-number-marker", query.get("part-number-marker") || undefined) ?? 0;
  const upload = await requireUpload(call);
  const parts: XmlContent[] = [];
  let [last, truncated] = [after, false];
  for await (const { number, entry } of stagedParts(call.files, upload, Math.min(after, MAX_PART_NUMBER))) {
    if (number === undefined || (truncated = parts.length === limit)) break;
    const { etag, checksum } = digestsOf(entry);
    parts.push({
      PartNumber: (last = number),
      LastModified: dateOf(entry.modifiedMs).toISOString(),
      ETag: quoted(etag),
      Size: entry.size,
      ...checksumField(upload.algorithm && checksum),
    });
  }
  call.reply.xml(
    "ListPartsResult",
    {
      Bucket: call.bucket,
      Key: call.key,
      ...describe(upload),
      PartNumberMarker: after,
      NextPartNumberMarker: last,
      MaxParts: limit,
      IsTruncated: truncated && limit > 0,
      Part: parts,
    },
    await abortHeaders(call, upload.initiatedMs),
  );
}
