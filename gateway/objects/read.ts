import type { OutgoingHttpHeaders } from "node:http";
import type { Versioned } from "../../client/bucket-calls.js";
import { ignore } from "../../core/async.js";
import type { Entry } from "../../core/entry.js";
import { hasCode } from "../../core/errors.js";
import { checksumHeader, typeOf } from "../body/checksums.js";
import type { Call } from "../call.js";
import { S3Error } from "../errors.js";
import { dateOf } from "../http/dates.js";
import type { S3Request } from "../http/request.js";
import { objectPath } from "../names.js";
import { conditionsIn, isUnmodified } from "./conditions.js";
import { digestsOf, partCountOf, quoted } from "./digests.js";
import { lockHeaders } from "./locks.js";
import { failAsMissing, idHeader, noSuchVersion, parseVersionId, requireObject } from "./lookup.js";
import { metadataHeaders, overriddenHeaders } from "./metadata.js";
import { expirationOf, rulesOf } from "./new-version.js";
import { rangeToRead } from "./ranges.js";

interface ReadPlan {
  readonly status: number;
  readonly headers: OutgoingHttpHeaders;
  readonly offset: number;
  readonly length: number;
}

/** The conditions and the ACL are checked against the same revision that the headers and the bytes come from. */
export async function getObject(call: Call): Promise<void> {
  const which = await parseVersionId(call, call.request.query.get("versionId"));
  const named = which === undefined ? undefined : await requireObject(call);
  // Both calls then travel to the leader in one message.
  call.settings().catch(ignore);
  let plan!: ReadPlan;
  try {
    await call.files.read(
      { path: objectPath(call), revision: named?.entry.revision },
      async (found) => (plan = await planRead(call, named ?? found)),
      (pieces) => call.reply.stream(plan.status, plan.headers, pieces),
    );
  } catch (error) {
    if (!hasCode(error, "not_found")) throw error;
    throw named ? noSuchVersion() : await failAsMissing(call);
  }
}

export async function headObject(call: Call): Promise<void> {
  const { status, headers } = await planRead(call, await requireObject(call));
  call.reply.empty(status, headers);
}

/** Throws 304 or 412 if the request's conditions say so. Otherwise gives the ETag and Last-Modified headers. */
export function checkWanted(request: S3Request, entry: Entry): OutgoingHttpHeaders {
  const validators = { etag: quoted(digestsOf(entry).etag), "last-modified": dateOf(entry.modifiedMs).toUTCString() };
  if (!isUnmodified(conditionsIn(request), entry)) return validators;
  const { "cache-control": caching, expires } = metadataHeaders(entry.attributes);
  throw new S3Error("NotModified", "The object has not changed.", { ...validators, "cache-control": caching, expires });
}

async function versionHeaders(call: Call, { entry, version }: Versioned): Promise<OutgoingHttpHeaders> {
  const { marks, latest, takenMs } = version;
  const object = { key: call.key, size: entry.size, tags: marks.tags };
  const headers = {
    ...(await idHeader(call, version)),
    "x-amz-expiration": latest ? expirationOf(await rulesOf(call), object, takenMs) : undefined,
  };
  if (call.admit) return headers;
  return { ...headers, ...lockHeaders(marks), "x-amz-tagging-count": marks.tags.length || undefined };
}

async function planRead(call: Call, found: Versioned): Promise<ReadPlan> {
  const [{ request }, { entry }] = [call, found];
  call.admit?.(found.version);
  const validators = checkWanted(request, entry);
  const range = rangeToRead(request, entry);
  const { offset = 0, length = entry.size } = range ?? {};
  // No Content-Range can name an empty part.
  const partial = range !== undefined && length > 0;
  const headers = {
    ...validators,
    ...(await versionHeaders(call, found)),
    ...metadataHeaders(entry.attributes),
    ...overriddenHeaders(request),
    "accept-ranges": "bytes",
    "content-range": partial ? `bytes ${offset}-${offset + length - 1}/${entry.size}` : undefined,
    "x-amz-mp-parts-count": request.query.has("partNumber") ? partCountOf(entry) : undefined,
    "content-length": length,
  };
  const whole = digestsOf(entry).checksum;
  const checksum = range?.checksum ?? (length === entry.size ? whole : undefined);
  if (checksum && request.header("x-amz-checksum-mode")?.toUpperCase() === "ENABLED")
    Object.assign(headers, checksumHeader(checksum), { "x-amz-checksum-type": typeOf(whole) });
  return { status: partial ? 206 : 200, headers, offset, length };
}
