import { mapConcurrently } from "../../core/async.js";
import { readXmlBody } from "../body/payload.js";
import { ensureBucketMarker } from "../buckets/lookup.js";
import type { Call } from "../call.js";
import { asS3Error, notImplemented } from "../errors.js";
import { malformed, type XmlContent, type XmlElement } from "../http/xml.js";
import { checkVersionId, objectPath } from "../names.js";
import { type Conditions, conditionsIn, lookUpPrecondition, retryLostRaces } from "./conditions.js";

const MAX_KEYS = 1000;
const DELETES_AT_ONCE = 256;

interface Target {
  readonly Key: string;
  readonly VersionId: string | undefined;
  readonly conditions: Conditions | undefined;
}

export async function deleteObject(call: Call): Promise<void> {
  await ensureBucketMarker(call);
  await remove(call, objectPath(call), conditionsIn(call.request));
  call.reply.empty(204);
}

export async function deleteObjects(call: Call): Promise<void> {
  const document = await readXmlBody(call, "Delete");
  const targets = document?.all("Object").map(targetOf) ?? [];
  if (targets.length === 0 || targets.length > MAX_KEYS) throw malformed(`it must name 1 to ${MAX_KEYS} objects`);
  const quiet = /^\s*(true|1)\s*$/i.test(document?.field("Quiet") ?? "");
  await ensureBucketMarker(call);

  const Deleted: XmlContent[] = [];
  const failures: XmlContent[] = [];
  await mapConcurrently(targets, DELETES_AT_ONCE, async ({ Key, VersionId, conditions }) => {
    try {
      const path = objectPath({ bucket: call.bucket, key: Key });
      checkVersionId(VersionId);
      call.signature.key.allow("read-write", path);
      call.audit(path);
      await remove(call, path, conditions);
      if (!quiet) Deleted.push({ Key, VersionId });
    } catch (error) {
      const failure = asS3Error(error);
      const { code, message, status } = failure;
      if (status === 403) call.audit(`/${call.bucket}/${Key}`, failure);
      // An unavailable cluster fails the whole request: every other key would wait just as long, and the request is
      // safe to repeat.
      if (status === 503) throw error;
      failures.push({ Key, VersionId, Code: code, Message: message });
    }
  });
  call.reply.xml("DeleteResult", { Deleted, Error: failures });
}

function targetOf(object: XmlElement): Target {
  const [Key, VersionId, match] = ["Key", "VersionId", "ETag"].map((name) => object.field(name));
  if (Key === undefined) throw malformed("an Object has no Key");
  if (object.children.some(({ name }) => !["Key", "VersionId", "ETag"].includes(name)))
    throw notImplemented("conditions on a delete other than ETag");
  return { Key, VersionId: VersionId || undefined, conditions: match === undefined ? undefined : { match } };
}

function remove(call: Call, path: string, conditions: Conditions | undefined): Promise<void> {
  return retryLostRaces(async () => {
    const precondition = await lookUpPrecondition(call, path, conditions);
    if (!precondition?.absent) await call.files.delete(path, precondition?.revision);
  });
}
