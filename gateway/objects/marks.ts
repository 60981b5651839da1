// The calls on a version's tags, ACL and locks. None of them changes its ETag, its id or its time.
import type { OutgoingHttpHeaders } from "node:http";
import type { MarkChanges, Version } from "../../client/bucket-calls.js";
import { isPublicInRequest, replyWithAcl } from "../access/acl.js";
import { requireXmlBody } from "../body/payload.js";
import type { Call } from "../call.js";
import { S3Error } from "../errors.js";
import { malformed } from "../http/xml.js";
import { retryLostRaces } from "./conditions.js";
import { powersOf, refuseIfLocked, requireLocking, retentionIn } from "./locks.js";
import { idHeader, requireObject } from "./lookup.js";
import { tagsAsXml, tagsInXml } from "./tags.js";

export async function getObjectTagging(call: Call): Promise<void> {
  const { version } = await requireObject(call);
  call.reply.xml("Tagging", tagsAsXml(version.marks.tags), await idHeader(call, version));
}

export async function putObjectTagging(call: Call): Promise<void> {
  call.reply.empty(200, await change(call, { tags: tagsInXml(await requireXmlBody(call, "Tagging")) }));
}

export async function deleteObjectTagging(call: Call): Promise<void> {
  call.reply.empty(204, await change(call, { tags: [] }, ({ marks }) => marks.tags.length === 0));
}

export async function getObjectAcl(call: Call): Promise<void> {
  await replyWithAcl(call, (await requireObject(call)).version.marks.isPublic);
}

export async function putObjectAcl(call: Call): Promise<void> {
  const isPublic = await isPublicInRequest(call);
  call.reply.empty(200, await change(call, { isPublic }, ({ marks }) => marks.isPublic === isPublic));
}

export async function getObjectRetention(call: Call): Promise<void> {
  await requireLocking(call);
  const { retention } = (await requireObject(call)).version.marks;
  if (!retention) throw new S3Error("NoSuchObjectLockConfiguration", "The version has no retention.");
  call.reply.xml("Retention", { Mode: retention.mode, RetainUntilDate: new Date(retention.untilMs).toISOString() });
}

export async function putObjectRetention(call: Call): Promise<void> {
  await requireLocking(call);
  call.reply.empty(200, await change(call, { retention: retentionIn(await requireXmlBody(call, "Retention")) }));
}

export async function getObjectLegalHold(call: Call): Promise<void> {
  await requireLocking(call);
  const { legalHold } = (await requireObject(call)).version.marks;
  if (legalHold === undefined) throw new S3Error("NoSuchObjectLockConfiguration", "The version has had no legal hold.");
  call.reply.xml("LegalHold", { Status: legalHold ? "ON" : "OFF" });
}

export async function putObjectLegalHold(call: Call): Promise<void> {
  await requireLocking(call);
  const status = (await requireXmlBody(call, "LegalHold")).only("Status").field("Status")?.trim();
  if (status !== "ON" && status !== "OFF") throw malformed("the Status is ON or OFF");
  call.reply.empty(200, await change(call, { legalHold: status === "ON" }));
}

/** With `isSo`, a version that has no note gets none for nothing. */
function change(call: Call, changes: MarkChanges, isSo?: (version: Version) => boolean): Promise<OutgoingHttpHeaders> {
  return retryLostRaces(async () => {
    const { entry, version } = await requireObject(call);
    const id = { path: entry.path, revision: version.revision };
    if (!isSo?.(version)) refuseIfLocked(await call.buckets.changeVersion(id, changes, powersOf(call)));
    return idHeader(call, version);
  });
}
