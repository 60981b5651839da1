import type { OutgoingHttpHeaders } from "node:http";
import type { Version, Versioned } from "../../client/bucket-calls.js";
import { MAX_VERSION } from "../../core/limits.js";
import { requireBucket } from "../buckets/lookup.js";
import type { Call } from "../call.js";
import { S3Error } from "../errors.js";
import { dateOf } from "../http/dates.js";
import { objectPath } from "../names.js";
import { noSuchKey } from "./conditions.js";

export type Named = Pick<Call, "bucket" | "key" | "files" | "buckets" | "settings">;

/** Undefined for the live file, which is also the null version of a bucket without versions. */
export async function parseVersionId(object: Named, id: string | undefined): Promise<bigint | "null" | undefined> {
  if (id === undefined) return undefined;
  if ((await object.settings()).eras.length === 0) {
    if (id === "null") return undefined;
    throw new S3Error("InvalidArgument", 'The bucket has no versions, so the only version id is "null".');
  }
  if (id === "null") return id;
  if (/^[1-9]\d{0,18}$/.test(id) && BigInt(id) <= MAX_VERSION) return BigInt(id);
  throw new S3Error("InvalidArgument", 'A version id is "null", or a number that a listing or a write gave.');
}

export function idOf({ isNull, revision }: Version): string {
  return isNull ? "null" : String(revision);
}

export async function idHeader(
  object: Named,
  version: Version,
  name = "x-amz-version-id",
): Promise<OutgoingHttpHeaders> {
  return (await object.settings()).eras.length > 0 ? { [name]: idOf(version) } : {};
}

/** The version that the request names, or else the live file. */
export function requireObject(call: Call): Promise<Versioned> {
  return requireVersion(call, call.request.query.get("versionId"));
}

export async function requireVersion(object: Named, id: string | undefined): Promise<Versioned> {
  const [path, which] = [objectPath(object), await parseVersionId(object, id)];
  if (which === undefined) {
    const [live] = await Promise.all([object.files.findWithVersion(path), object.settings()]);
    return live ?? failAsMissing(object);
  }
  const found = await object.buckets.findVersion(path, which);
  if (!found) throw noSuchVersion();
  if (!found.entry.tombstone) return found;
  const modified = dateOf(found.version.takenMs).toUTCString();
  const headers = { ...markerHeaders(found.version), "last-modified": modified, allow: "DELETE" };
  throw new S3Error("MethodNotAllowed", "The version is a delete marker.", headers);
}

export function noSuchVersion(): S3Error {
  return new S3Error("NoSuchVersion", "The object has no such version.");
}

/** Throws NoSuchBucket if the bucket is missing, and otherwise NoSuchKey. */
export async function failAsMissing(object: Named): Promise<never> {
  const path = objectPath(object);
  if ((await object.settings()).eras.length === 0) {
    await requireBucket(object);
    throw noSuchKey(path);
  }
  const latest = await object.buckets.findVersion(path, "latest");
  throw noSuchKey(path, latest?.entry.tombstone ? markerHeaders(latest.version) : {});
}

function markerHeaders(marker: Version): OutgoingHttpHeaders {
  return { "x-amz-delete-marker": "true", "x-amz-version-id": idOf(marker) };
}
