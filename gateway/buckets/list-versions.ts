import type { Versioned } from "../../client/bucket-calls.js";
import { type Call, OWNER } from "../call.js";
import { S3Error } from "../errors.js";
import type { XmlItem } from "../http/xml.js";
import { folderOf } from "../names.js";
import { idOf, parseVersionId } from "../objects/lookup.js";
import { describeObject, listNullVersions } from "./list-objects.js";
import { KeyQuery } from "./paging.js";

export async function listObjectVersions(call: Call): Promise<void> {
  const { query } = call.request;
  const [marker = "", versionMarker = ""] = [query.get("key-marker"), query.get("version-id-marker")];
  const from = await parseVersionId(call, versionMarker || undefined);
  if ((await call.settings()).eras.length === 0) return listNullVersions(call, marker, versionMarker);
  if (from !== undefined && marker === "")
    throw new S3Error("InvalidArgument", "A version-id-marker needs a key-marker.");

  const keys = new KeyQuery(call.request, "max-keys");
  const { delimiter, limit } = keys;
  const folder = folderOf(call);
  const [prefix, startAfter] = [folder + keys.prefix, folder + marker];
  const within = call.signature.key.confine(prefix);
  const below = from === "null" ? (await call.buckets.findVersion(startAfter, from))?.version.revision : from;
  // One extra item shows whether another page follows.
  const listing = { prefix, delimiter, within, startAfter, limit: limit + 1 };
  const items = limit === 0 ? [] : await call.buckets.listVersions(listing, below);
  const page = items.slice(0, limit);
  const last = items.length > limit ? page.at(-1) : undefined;
  const keyOf = (item: Versioned | string): string =>
    (typeof item === "string" ? item : item.entry.path).slice(folder.length);
  const fields = {
    Name: call.bucket,
    KeyMarker: keys.show(marker),
    VersionIdMarker: versionMarker,
    NextKeyMarker: last && keys.show(keyOf(last)),
    // The revision even of a null version, so that the listing can go on once that has been deleted.
    NextVersionIdMarker: typeof last === "object" ? String(last.version.revision) : undefined,
    MaxKeys: limit,
    ...keys.fields(last !== undefined, page.filter((item) => typeof item === "string").map(keyOf)),
  };
  const versions = page.filter((item) => typeof item !== "string");
  call.reply.xmlWithItems(
    "ListVersionsResult",
    fields,
    versions.map((item) => describe(item, keys.show(keyOf(item)))),
  );
}

function describe({ entry, version }: Versioned, Key: string | undefined): XmlItem {
  const fields = { Key, VersionId: idOf(version), IsLatest: version.latest, Owner: OWNER };
  // When the cluster took it, and to the millisecond, since rclone tells versions apart and orders them by this.
  const LastModified = new Date(version.takenMs).toISOString();
  if (entry.tombstone) return ["DeleteMarker", { ...fields, LastModified }];
  return ["Version", { ...fields, ...describeObject(entry), LastModified }];
}
