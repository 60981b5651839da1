import { mapConcurrently } from "../../core/async.js";
import { MAX_VERSION } from "../../core/limits.js";
import { readXmlBody } from "../body/payload.js";
import { ensureBucketMarker } from "../buckets/lookup.js";
import type { Call } from "../call.js";
import { asS3Error, notImplemented } from "../errors.js";
import { malformed, type XmlContent, type XmlElement } from "../http/xml.js";
import { objectPath } from "../names.js";
import { type Conditions, conditionsIn, lookUpPrecondition, requireConditions, retryLostRaces } from "./conditions.js";
import { powersOf, refuseIfLocked } from "./locks.js";
import { parseVersionId } from "./lookup.js";
import { versionIdOf } from "./new-version.js";

const MAX_KEYS = 1000;
const DELETES_AT_ONCE = 256;

interface Target {
  readonly Key: string;
  readonly VersionId: string | undefined;
  readonly conditions: Conditions | undefined;
}

export async function deleteObject(call: Call): Promise<void> {
  const { request } = call;
  await Promise.all([ensureBucketMarker(call), call.settings()]);
  const VersionId = request.query.get("versionId");
  const markerId = await remove(call, objectPath(call), { VersionId, conditions: conditionsIn(request) });
  const isVersioned = (await call.settings()).eras.length > 0;
  const id = isVersioned ? (markerId ?? VersionId) : undefined;
  call.reply.empty(204, { "x-amz-version-id": id, "x-amz-delete-marker": markerId && "true" });
}

export async function deleteObjects(call: Call): Promise<void> {
  const document = await readXmlBody(call, "Delete");
  const targets = document?.all("Object").map(targetOf) ?? [];
  if (targets.length === 0 || targets.length > MAX_KEYS) throw malformed(`it must name 1 to ${MAX_KEYS} objects`);
  const quiet = /^\s*(true|1)\s*$/i.test(document?.field("Quiet") ?? "");
  await Promise.all([ensureBucketMarker(call), call.settings()]);

  const Deleted: XmlContent[] = [];
  const failures: XmlContent[] = [];
  async function attempt(target: Target): Promise<void> {
    const { Key, VersionId } = target;
    try {
      const path = objectPath({ bucket: call.bucket, key: Key });
      call.signature.key.allow("read-write", path);
      call.audit(path);
      const markerId = await remove(call, path, target);
      if (!quiet)
        Deleted.push({ Key, VersionId, ...(markerId && { DeleteMarker: true, DeleteMarkerVersionId: markerId }) });
    } catch (error) {
      const failure = asS3Error(error);
      const { code, message, status } = failure;
      if (status === 403) call.audit(`/${call.bucket}/${Key}`, failure);
      // An unavailable cluster fails the whole request: every other key would wait just as long, and the request is
      // safe to repeat.
      if (status === 503) throw error;
      failures.push({ Key, VersionId, Code: code, Message: message });
    }
  }
  await mapConcurrently(byKey(targets), DELETES_AT_ONCE, async (ofKey) => {
    for (const target of ofKey) await attempt(target);
  });
  call.reply.xml("DeleteResult", { Deleted, Error: failures });
}

/** A key's oldest versions come first, so that none is made the live file only to be deleted next. */
function byKey(targets: readonly Target[]): Target[][] {
  const groups = new Map<string, Target[]>();
  for (const target of targets) if (!groups.get(target.Key)?.push(target)) groups.set(target.Key, [target]);
  const rank = ({ VersionId }: Target): number => (VersionId === undefined ? Number.MAX_VALUE : Number(VersionId) || 0);
  return [...groups.values()].map((group) => group.sort((a, b) => rank(a) - rank(b)));
}

function targetOf(object: XmlElement): Target {
  const [Key, VersionId, match] = ["Key", "VersionId", "ETag"].map((name) => object.field(name));
  if (Key === undefined) throw malformed("an Object has no Key");
  if (object.children.some(({ name }) => !["Key", "VersionId", "ETag"].includes(name)))
    throw notImplemented("conditions on a delete other than ETag");
  return { Key, VersionId: VersionId || undefined, conditions: match === undefined ? undefined : { match } };
}

/** Resolves to the id of the delete marker that it has made or removed, if any. */
async function remove(
  call: Call,
  path: string,
  { VersionId, conditions }: Omit<Target, "Key">,
): Promise<string | undefined> {
  const { files, buckets } = call;
  const which = await parseVersionId(call, VersionId);
  if (which !== undefined) {
    const found = await buckets.findVersion(path, which);
    if (found && !found.entry.tombstone) requireConditions(conditions, found.entry);
    // Even if it is gone, since an earlier try may have left the version before it to be made live.
    const revision = found?.version.revision ?? (which === "null" ? MAX_VERSION : which);
    refuseIfLocked(await buckets.changeVersion({ path, revision }, undefined, powersOf(call)));
    return found?.entry.tombstone ? VersionId : undefined;
  }
  const evenIfAbsent = (await call.settings()).eras.length > 0;
  const revision = await retryLostRaces(async () => {
    const precondition = await lookUpPrecondition(call, path, conditions);
    return precondition?.absent ? undefined : files.delete(path, precondition?.revision, evenIfAbsent);
  });
  return revision === undefined ? undefined : versionIdOf(call, revision);
}
