import type { Entry } from "../../core/entry.js";
import { checksumField, typeOf } from "../body/checksums.js";
import { pageSize } from "../buckets/paging.js";
import { type Call, STORAGE_CLASS } from "../call.js";
import { S3Error } from "../errors.js";
import { type S3Request, wholeNumber } from "../http/request.js";
import type { XmlContent } from "../http/xml.js";
import { digestsOf, partCountOf, partsOf } from "./digests.js";
import { idHeader, requireObject } from "./lookup.js";
import { checkWanted } from "./read.js";

const ATTRIBUTES = ["ETag", "Checksum", "ObjectParts", "StorageClass", "ObjectSize"];

export async function getObjectAttributes(call: Call): Promise<void> {
  const { request } = call;
  const wanted = (request.header("x-amz-object-attributes") ?? "").split(",").map((name) => name.trim());
  if (!wanted.every((name) => ATTRIBUTES.includes(name)))
    throw new S3Error("InvalidArgument", `x-amz-object-attributes must list some of ${ATTRIBUTES.join(", ")}.`);
  const { entry, version } = await requireObject(call);
  const { "last-modified": modified } = checkWanted(request, entry);
  const { etag, checksum } = digestsOf(entry);
  const all: XmlContent = {
    ETag: etag,
    // Here S3 leaves out the count of parts.
    Checksum: {
      ...checksumField({ ...checksum, value: checksum.value.replace(/-.*/, "") }),
      ChecksumType: typeOf(checksum),
    },
    ObjectParts: describeParts(request, entry),
    StorageClass: STORAGE_CLASS,
    ObjectSize: entry.size,
  };
  const content = Object.fromEntries(wanted.map((name) => [name, all[name]]));
  call.reply.xml("GetObjectAttributesResponse", content, {
    "last-modified": modified,
    ...(await idHeader(call, version)),
  });
}

function describeParts(request: S3Request, entry: Entry): XmlContent | undefined {
  const count = partCountOf(entry);
  if (count === undefined) return undefined;
  const parts = partsOf(entry);
  // S3 lists the parts only with their checksums.
  if (!parts?.[0]?.checksum) return { PartsCount: count };
  const limit = pageSize("x-amz-max-parts", request.header("x-amz-max-parts"));
  const after = wholeNumber("x-amz-part-number-marker", request.header("x-amz-part-number-marker")) ?? 0;
  const page = parts.slice(after, after + limit);
  return {
    PartsCount: count,
    PartNumberMarker: after,
    NextPartNumberMarker: after + page.length,
    MaxParts: limit,
    IsTruncated: after + limit < parts.length,
    Part: page.map(({ size, checksum }, index) => ({
      PartNumber: after + index + 1,
      Size: size,
      ...checksumField(checksum),
    })),
  };
}
