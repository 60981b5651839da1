import type { Entry } from "../../core/entry.js";
import { requireBucket } from "../buckets/lookup.js";
import type { Call } from "../call.js";
import { type ObjectName, objectPath } from "../names.js";
import { noSuchKey } from "./conditions.js";

type Named = ObjectName & Pick<Call, "files">;

export async function requireObject(object: Named): Promise<Entry> {
  return (await object.files.find(objectPath(object))) ?? failAsMissing(object);
}

/** Throws NoSuchBucket if the bucket is missing, and otherwise NoSuchKey. */
export async function failAsMissing(object: Named): Promise<never> {
  await requireBucket(object);
  throw noSuchKey(objectPath(object));
}
