import { type ComposedWrite, type Slice, wholeOf } from "../../client/files/compose.js";
import type { Entry } from "../../core/entry.js";
import { messageOf } from "../../core/errors.js";
import { MAX_PARTS, MiB } from "../../core/limits.js";
import type { Marks } from "../../core/versioning.js";
import { refuseIfBlocked } from "../access/public-block.js";
import { checksumAndTypeFields } from "../body/checksums.js";
import { readXmlBody } from "../body/payload.js";
import { requireBucket } from "../buckets/lookup.js";
import type { Call } from "../call.js";
import { S3Error } from "../errors.js";
import { conditionsIn, preconditionFor, retryLostRaces } from "../objects/conditions.js";
import { digestsOf, quoted, withDigests } from "../objects/digests.js";
import { marking, newVersionHeaders } from "../objects/new-version.js";
import { digestsOfWhole, etagOfParts, type ListedPart, matchParts, parseManifest } from "./manifest.js";
import { type Completion, completionOf, recording } from "./outcome.js";
import {
  discardParts,
  failAsUnknown,
  findUpload,
  marksOf,
  newJoinedPath,
  stagedParts,
  recordPath,
  type MultipartUpload,
  uploadNamedBy,
} from "./staging.js";

/**
 * The most bytes to join in one write. A store fetches the parts that it lacks, and must finish before collection
 * passes the write's revision.
 */
const STEP_BYTES = 1024 * MiB;

export async function completeMultipartUpload(call: Call): Promise<void> {
  const { bucket, key, reply } = call;
  const name = uploadNamedBy(call);
  const listed = parseManifest(await readXmlBody(call, "CompleteMultipartUpload", true));
  const { object, marks } = await retryLostRaces(() => complete(call, listed));
  await reply.withKeepAlive(call.detached.delete(recordPath(name))).catch((error: unknown) => {
    throw new S3Error(
      "ServiceUnavailable",
      `The object is written, but send the completion again: ${messageOf(error)}`,
    );
  });
  // A failure here is only logged, since `expireUploads` removes leftover parts.
  await reply
    .withKeepAlive(discardParts(call.detached, name))
    .catch((error: unknown) =>
      call.log.warn({ ...name, cause: messageOf(error) }, "could not remove an upload's parts"),
    );
  if (!object) return failAsUnknown(call);
  const { etag, checksum } = object;
  const fields = { Location: call.request.url, Bucket: bucket, Key: key, ETag: quoted(etag) };
  const headers = await newVersionHeaders(call, { ...object, modifiedMs: Date.now() }, marks);
  reply.xml("CompleteMultipartUploadResult", { ...fields, ...checksumAndTypeFields(checksum) }, headers);
}

function describe(object: Entry): Completion {
  return { revision: object.revision, size: object.size, ...digestsOf(object) };
}

/** There is no `object` if another list of parts has ended the upload, or if nothing shows any more what did. */
async function complete(call: Call, listed: readonly ListedPart[]): Promise<{ object?: Completion; marks: Marks }> {
  const { request, files, reply } = call;
  const name = uploadNamedBy(call);
  const uploaded = new Map<number, Entry>();
  // A concurrent completion writes the object, deletes the record and then deletes the parts. Reading in the reverse
  // order means that if anything is missing, its object is seen.
  let upload = await findUpload(files, name);
  if (upload) for await (const { number, entry } of stagedParts(files, upload)) if (number) uploaded.set(number, entry);
  upload &&= await findUpload(files, name);
  const live = await files.findWithVersion(name.path);
  const existing = live?.entry;
  // A client whose answer was lost sends the completion again, perhaps to another gateway.
  if (live && digestsOf(live.entry).uploadId === name.id && digestsOf(live.entry).etag === etagOfParts(listed))
    return { object: { ...describe(live.entry), revision: live.version.revision }, marks: live.version.marks };
  if (!upload) return failAsUnknown(call);
  const marks = marksOf(upload);
  const earlier = await reply.withKeepAlive(completionOf(call, upload));
  if (earlier)
    return { object: earlier !== "unknown" && earlier.etag === etagOfParts(listed) ? earlier : undefined, marks };

  const parts = matchParts(listed, uploaded);
  const digests = await digestsOfWhole(request, upload, listed, parts);
  const attributes = withDigests(upload.metadata, digests);
  await Promise.all([requireBucket(call), call.settings()]);
  if (marks.isPublic) await refuseIfBlocked(call, "BlockPublicAcls");
  const precondition = preconditionFor(existing, name.path, conditionsIn(request));
  const slices = await reply.withKeepAlive(joinInSteps(call, upload, parts.map(wholeOf)));
  const size = parts.reduce((total, part) => total + part.size, 0);
  const { etag, checksum } = digests;
  const record = recording(call, upload, { size, etag, checksum, conditional: precondition !== undefined });
  async function beforeCommit(revision: bigint): Promise<void> {
    await marking(call, name.path, marks)?.(revision);
    await record(revision);
  }
  const write = { attributes: () => attributes, precondition, beside: slices[0]?.path, beforeCommit };
  return { object: describe(await reply.withKeepAlive(files.compose(name.path, slices, write))), marks };
}

/**
 * Joins the parts in steps, until one write can take them all with little to fetch. The first step picks stores with
 * room for the whole object, and the others follow it.
 */
async function joinInSteps(
  { files }: Call,
  upload: MultipartUpload,
  parts: readonly Slice[],
): Promise<readonly Slice[]> {
  let place: Pick<ComposedWrite, "beside" | "roomFor"> = { beside: parts[0]?.path, roomFor: parts };
  let slices = parts;
  for (let stepBytes = STEP_BYTES; ; stepBytes = Infinity) {
    const groups = groupsOf(slices, stepBytes);
    if (groups.length === 1) return slices;
    const joined: Slice[] = [];
    for (const group of groups) {
      const path = newJoinedPath(upload);
      joined.push(wholeOf(await files.compose(path, group, { attributes: () => ({}), ...place })));
      place = { beside: path };
    }
    slices = joined;
  }
}

function groupsOf(slices: readonly Slice[], groupBytes: number): Slice[][] {
  const groups: Slice[][] = [];
  let sizeBytes = 0;
  for (const slice of slices) {
    const group = groups.at(-1);
    sizeBytes += slice.length;
    if (group && group.length < MAX_PARTS && sizeBytes <= groupBytes) group.push(slice);
    else {
      groups.push([slice]);
      sizeBytes = slice.length;
    }
  }
  return groups;
}
