import { type Slice, wholeOf } from "../../client/files/compose.js";
import { checksumAndTypeFields, typeOf, wantedAlgorithm } from "../body/checksums.js";
import type { Call } from "../call.js";
import { S3Error } from "../errors.js";
import { dateOf } from "../http/dates.js";
import type { S3Request } from "../http/request.js";
import { pathToWrite } from "../names.js";
import { conditionsIn, lookUpPrecondition, retryLostRaces } from "./conditions.js";
import { digestRange, requireSource, type Source } from "./copy-source.js";
import { type Digests, digestsOf, partsOf, quoted, withDigests } from "./digests.js";
import { metadataIn, withRoomForDigests } from "./metadata.js";
import { marking, newVersionHeaders, requestedMarks } from "./new-version.js";

export async function copyObject(call: Call): Promise<void> {
  const { request, files, reply } = call;
  const path = pathToWrite(call);
  const replacement = replaces(request, "metadata") ? metadataIn(request) : undefined;
  const replacesTags = replaces(request, "tagging");
  const changes = ["x-amz-checksum-algorithm", "x-amz-storage-class"].some((name) => request.headers.has(name));
  const requested = await requestedMarks(call);

  const { copy, source, marks } = await retryLostRaces(async () => {
    const source = await requireSource(call);
    const metadata = replacement ?? withRoomForDigests(source.attributes);
    let precondition = await lookUpPrecondition(call, path, conditionsIn(request));
    if (source.path === path && !source.past) {
      if (!replacement && !changes && !replacesTags)
        throw new S3Error("InvalidRequest", "A copy of an object onto itself must change its metadata or checksum.");
      // As a plain write it could put the old bytes back over an upload or a delete that came between.
      precondition ??= { absent: false, revision: source.revision };
    }
    const { slice, digests } = await reply.withKeepAlive(contentOf(call, source));
    const attributes = withDigests(metadata, digests);
    const marks = replacesTags ? requested : { ...requested, tags: source.tags };
    const write = { attributes: () => attributes, precondition, beforeCommit: marking(call, path, marks) };
    const copy = await reply.withKeepAlive(files.compose(path, [slice], { ...write, beside: source.path }));
    return { copy, source, marks };
  });
  const { etag, checksum } = digestsOf(copy);
  reply.xml(
    "CopyObjectResult",
    {
      ETag: quoted(etag),
      LastModified: dateOf(copy.modifiedMs).toISOString(),
      ...checksumAndTypeFields(checksum),
    },
    { ...source.headers, ...(await newVersionHeaders(call, copy, marks)) },
  );
}

function replaces(request: S3Request, what: "metadata" | "tagging"): boolean {
  const directive = request.header(`x-amz-${what}-directive`) ?? "COPY";
  if (directive !== "COPY" && directive !== "REPLACE")
    throw new S3Error("InvalidArgument", `x-amz-${what}-directive is COPY or REPLACE.`);
  return directive === "REPLACE";
}

/** A copy keeps its source's ETag and parts, so that no byte need be read, unless it is to have another checksum. */
async function contentOf(call: Call, source: Source): Promise<{ slice: Slice; digests: Digests }> {
  const algorithm = wantedAlgorithm(call.request);
  const { etag, checksum } = digestsOf(source);
  if (algorithm && (algorithm !== checksum.algorithm || typeOf(checksum) === "COMPOSITE"))
    return digestRange(call, source, { offset: 0, length: source.size }, algorithm);
  return { slice: wholeOf(source), digests: { etag, checksum, parts: partsOf(source) } };
}
