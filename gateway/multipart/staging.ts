// An upload is files in the staging area, so any gateway can go on with it. docs/disk-format.md has the layout.
// Its record is written first and deleted first, so parts without a record are always garbage.
import { randomBytes } from "node:crypto";
import type { EntryCalls } from "../../client/entry-calls.js";
import { mapConcurrently } from "../../core/async.js";
import type { Attributes, Entry } from "../../core/entry.js";
import { STAGING } from "../../core/staging.js";
import { type Marks, NO_MARKS } from "../../core/versioning.js";
import type { Algorithm } from "../body/hashes.js";
import { requireBucket } from "../buckets/lookup.js";
import type { Call } from "../call.js";
import { S3Error } from "../errors.js";
import { pathToWrite } from "../names.js";
import { withRoomForDigests } from "../objects/metadata.js";

const RECORDS = `${STAGING}uploads`;
const PARTS = `${STAGING}parts`;
const ID = "[\\da-f]{44}";
const UPLOAD_ID = new RegExp(`^${ID}$`);
const RECORD = new RegExp(`^(/.+)\\.(${ID})$`, "s");
const STAGED_PART = new RegExp(`^(/.+)\\.(${ID})/(?:(\\d{5})|joined-[\\da-f]{16})$`, "s");
export const SETTINGS_PREFIX = "upload.";
const MARKS = `${SETTINGS_PREFIX}marks`;
const DELETES_AT_ONCE = 64;

export interface UploadName {
  /** The path of the object that the upload will create. */
  readonly path: string;
  readonly id: string;
}

export interface ChecksumSettings {
  readonly algorithm?: Algorithm;
  readonly type?: "COMPOSITE" | "FULL_OBJECT";
}

export interface MultipartUpload extends UploadName, ChecksumSettings {
  readonly initiatedMs: number;
  /** The attributes that the finished object will get. */
  readonly metadata: Attributes;
  readonly record: Entry;
}

/** An uploaded part. Without a number, it is an intermediate file in which a completion has joined several. */
export interface StagedPart {
  readonly upload: UploadName;
  readonly number: number | undefined;
  readonly entry: Entry;
}

/**
 * The id follows a "." and not a "/". Otherwise a token that is confined to `/a/b/` could reach the upload of `/a/b`.
 */
export function recordPath({ path, id }: UploadName): string {
  return `${RECORDS}${path}.${id}`;
}

export function partPath({ path, id }: UploadName, number: number): string {
  return `${PARTS}${path}.${id}/${String(number).padStart(5, "0")}`;
}

export function newJoinedPath({ path, id }: UploadName): string {
  return `${PARTS}${path}.${id}/joined-${randomBytes(8).toString("hex")}`;
}

/** Ids sort by age, which is the order in which S3 lists a key's uploads. */
export async function beginUpload(
  files: EntryCalls,
  path: string,
  metadata: Attributes,
  { algorithm, type }: ChecksumSettings,
  marks: Marks | undefined,
): Promise<string> {
  const id = Date.now().toString(16).padStart(12, "0") + randomBytes(16).toString("hex");
  const settings = algorithm &&
    type && { [`${SETTINGS_PREFIX}algorithm`]: algorithm, [`${SETTINGS_PREFIX}type`]: type };
  const attributes = withRoomForDigests({ ...metadata, ...(marks && { [MARKS]: JSON.stringify(marks) }) });
  await files.write(recordPath({ path, id }), "", { attributes: () => ({ ...attributes, ...settings }) });
  return id;
}

export async function findUpload(files: EntryCalls, name: UploadName): Promise<MultipartUpload | undefined> {
  const record = UPLOAD_ID.test(name.id) ? await files.find(recordPath(name)) : undefined;
  return record && uploadOf(name, record);
}

export function uploadNamedBy(call: Call): UploadName {
  return { path: pathToWrite(call), id: call.request.query.get("uploadId") ?? "" };
}

export async function requireUpload(call: Call): Promise<MultipartUpload> {
  return (await findUpload(call.files, uploadNamedBy(call))) ?? failAsUnknown(call);
}

export async function failAsUnknown(call: Call): Promise<never> {
  await requireBucket(call);
  throw new S3Error(
    "NoSuchUpload",
    "The key has no such upload; it may have been completed, aborted or left too long.",
  );
}

/** The uploads of the objects whose paths begin with `start`, in no useful order. */
export async function* uploadsUnder(files: EntryCalls, start: string): AsyncGenerator<MultipartUpload> {
  for await (const record of files.list({ prefix: RECORDS + start })) {
    const [, path = "", id = ""] = RECORD.exec(record.path.slice(RECORDS.length)) ?? [];
    if (path.startsWith(start)) yield uploadOf({ path, id }, record);
  }
}

/** The parts of one upload in the order of their numbers, or without `upload` those of all uploads. */
export async function* stagedParts(
  files: EntryCalls,
  upload?: UploadName,
  afterNumber = 0,
): AsyncGenerator<StagedPart> {
  const listing = upload
    ? { prefix: `${PARTS}${upload.path}.${upload.id}/`, startAfter: partPath(upload, afterNumber) }
    : { prefix: `${PARTS}/` };
  for await (const entry of files.list(listing)) {
    const [, path, id, number] = STAGED_PART.exec(entry.path.slice(PARTS.length)) ?? [];
    // Another upload's key may begin with this one's key and id.
    if (path !== undefined && id !== undefined && (!upload || (upload.id === id && upload.path === path)))
      yield { upload: { path, id }, number: number === undefined ? undefined : Number(number), entry };
  }
}

export async function discardUpload(files: EntryCalls, upload: UploadName): Promise<void> {
  await files.delete(recordPath(upload));
  await discardParts(files, upload);
}

/** Call this only after the upload's record has been deleted. */
export async function discardParts(files: EntryCalls, upload: UploadName): Promise<void> {
  const paths: string[] = [];
  for await (const { entry } of stagedParts(files, upload)) paths.push(entry.path);
  await mapConcurrently(paths, DELETES_AT_ONCE, (path) => files.delete(path));
}

/** Those that the finished object will get. */
export function marksOf({ record }: MultipartUpload): Marks {
  return { ...NO_MARKS, ...(JSON.parse(record.attributes[MARKS] ?? "{}") as Partial<Marks>) };
}

function uploadOf(name: UploadName, record: Entry): MultipartUpload {
  const { attributes } = record;
  return {
    ...name,
    record,
    initiatedMs: record.modifiedMs,
    metadata: Object.fromEntries(Object.entries(attributes).filter(([key]) => !key.startsWith(SETTINGS_PREFIX))),
    algorithm: attributes[`${SETTINGS_PREFIX}algorithm`] as ChecksumSettings["algorithm"],
    type: attributes[`${SETTINGS_PREFIX}type`] as ChecksumSettings["type"],
  };
}
