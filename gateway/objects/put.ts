import { checksumHeader } from "../body/checksums.js";
import { openPayload } from "../body/payload.js";
import { requireBucket } from "../buckets/lookup.js";
import type { Call } from "../call.js";
import { pathToWrite } from "../names.js";
import { conditionsIn, lostRace, lookUpPrecondition } from "./conditions.js";
import { quoted, withDigests } from "./digests.js";
import { metadataIn } from "./metadata.js";

export async function putObject(call: Call): Promise<void> {
  const path = pathToWrite(call);
  const metadata = metadataIn(call.request);
  const conditions = conditionsIn(call.request);
  const { bytes, sizeBytes, digests } = await openPayload(call);
  await requireBucket(call);
  const write = {
    attributes: () => withDigests(metadata, digests()),
    precondition: await lookUpPrecondition(call, path, conditions),
  };
  try {
    await call.files.write(path, bytes, write, sizeBytes);
  } catch (error) {
    // The body has been consumed, so the write cannot be retried. Checking again gives the conditions' own error if
    // they now fail, and otherwise the answer is a conflict.
    if (lostRace(error)) await lookUpPrecondition(call, path, conditions);
    throw error;
  }
  const { etag, checksum } = digests();
  const type = checksum && "FULL_OBJECT";
  call.reply.empty(200, { etag: quoted(etag), ...checksumHeader(checksum), "x-amz-checksum-type": type });
}
