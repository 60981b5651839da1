import type { OutgoingHttpHeaders } from "node:http";
import { checksumHeader } from "../body/checksums.js";
import { openPayload } from "../body/payload.js";
import type { Call } from "../call.js";
import { pathToWrite } from "../names.js";
import { conditionsIn, lostRace, lookUpPrecondition } from "./conditions.js";
import { quoted, withDigests } from "./digests.js";
import { metadataIn } from "./metadata.js";
import { marking, newVersionHeaders, requestedMarks } from "./new-version.js";

export async function putObject(call: Call): Promise<void> {
  call.reply.empty(200, await storeObject(call));
}

/** Resolves to the headers that describe the new object. */
export async function storeObject(call: Call): Promise<OutgoingHttpHeaders & { etag: string }> {
  const path = pathToWrite(call);
  const metadata = metadataIn(call.request);
  const conditions = conditionsIn(call.request);
  const { bytes, sizeBytes, digests } = await openPayload(call);
  const marks = await requestedMarks(call);
  const write = {
    attributes: () => withDigests(metadata, digests()),
    precondition: await lookUpPrecondition(call, path, conditions),
    beforeCommit: marking(call, path, marks),
  };
  const entry = await call.files.write(path, bytes, write, sizeBytes).catch(async (error: unknown) => {
    // The body has been consumed, so the write cannot be retried. Checking again gives the conditions' own error if
    // they now fail, and otherwise the answer is a conflict.
    if (lostRace(error)) await lookUpPrecondition(call, path, conditions);
    throw error;
  });
  const { etag, checksum } = digests();
  const type = checksum && "FULL_OBJECT";
  const described = await newVersionHeaders(call, entry, marks);
  return { ...described, ...checksumHeader(checksum), "x-amz-checksum-type": type, etag: quoted(etag) };
}
