import { type Attributes, type Entry, NO_ATTRIBUTES, validateAttributes } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import type { FileAttributes, FileInfo } from "./types.js";

export const CONTENT_TYPE = "content-type";
export const EXECUTABLE = "executable";
export const USER_PREFIX = "user.";
/** These attributes describe the bytes, as an MD5 does. A copy keeps them, and an edit must not. */
export const DIGEST_PREFIX = "digest.";

export function withoutDigests(attributes: Attributes): Attributes {
  return Object.fromEntries(Object.entries(attributes).filter(([name]) => !name.startsWith(DIGEST_PREFIX)));
}

/** The metadata in which rclone and s3cmd keep an object's MD5 and time. They trust it over anything else. */
const CLIENTS_DIGESTS = new Set(["md5chksum", "mtime", "s3cmd-attrs"].map((name) => USER_PREFIX + name));

/**
 * The attributes that survive an edit: all but the digests, and for a file written through S3, those that S3 clients
 * keep.
 */
export function afterEdit(attributes: Attributes): Attributes {
  const kept = Object.entries(withoutDigests(attributes));
  const cameByS3 = kept.length < Object.keys(attributes).length;
  return Object.fromEntries(kept.filter(([name]) => !(cameByS3 && CLIENTS_DIGESTS.has(name))));
}

export function infoOf(
  { path, size, revision, version, modifiedMs, checksum, attributes }: Entry,
  stale: boolean,
): FileInfo {
  const users = Object.entries(attributes).filter(([name]) => name.startsWith(USER_PREFIX));
  return {
    path,
    size,
    revision,
    version,
    modified: new Date(modifiedMs),
    checksum,
    contentType: attributes[CONTENT_TYPE],
    metadata: Object.fromEntries(users.map(([name, value]) => [name.slice(USER_PREFIX.length), value])),
    executable: EXECUTABLE in attributes,
    stale,
  };
}

/** The inherited attributes, with those that the options set in their place. */
export function attributesOf(
  { contentType, metadata, executable }: FileAttributes,
  inherited = NO_ATTRIBUTES,
): Attributes {
  if (metadata !== undefined && (typeof metadata !== "object" || metadata === null || "" in metadata))
    throw new CairnError("invalid", "The metadata must be an object of strings, and no name in it can be empty.");
  const kept = Object.entries(inherited).filter(([name]) => !(metadata && name.startsWith(USER_PREFIX)));
  const attributes = Object.fromEntries(kept);
  for (const [name, value] of Object.entries(metadata ?? {})) attributes[USER_PREFIX + name] = value;
  if (contentType === "") delete attributes[CONTENT_TYPE];
  else if (contentType !== undefined) attributes[CONTENT_TYPE] = contentType;
  if (executable) attributes[EXECUTABLE] = "";
  else if (executable === false) delete attributes[EXECUTABLE];
  validateAttributes(attributes);
  return attributes;
}
