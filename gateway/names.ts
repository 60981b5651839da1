// Buckets and keys as paths. Nothing is normalised, and no bucket's name has a "/", so no key can leave its bucket.
import { quote } from "../core/errors.js";
import { MAX_PATH_BYTES } from "../core/limits.js";
import { S3Error } from "./errors.js";

const MAX_KEY_BYTES = 1024;
const BUCKET_NAME = /^[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$/;
const RULED_OUT = /\.\.|^\d+(\.\d+){3}$|^(xn--|sthree-|amzn-s3-demo-)|(-s3alias|--ol-s3|\.mrap|--x-s3|--table-s3)$/;

export interface ObjectName {
  readonly bucket: string;
  /** Empty for the bucket itself. */
  readonly key: string;
}

export function isBucketName(name: string): boolean {
  return BUCKET_NAME.test(name) && !RULED_OUT.test(name);
}

/** The bucket's folder, and so the path of its marker. */
export function folderOf({ bucket }: Pick<ObjectName, "bucket">): string {
  if (isBucketName(bucket)) return `/${bucket}/`;
  throw new S3Error(
    "InvalidBucketName",
    `${quote(bucket.slice(0, 100))} is no bucket name: use 3 to 63 lowercase letters, digits, dots and hyphens, ` +
      "begin and end with a letter or digit, and avoid addresses and the forms that Amazon reserves.",
  );
}

/** A file that was written natively may have a longer key than S3 allows, and can still be read and deleted. */
export function objectPath(name: ObjectName): string {
  const path = folderOf(name) + name.key;
  if (name.key === "") throw new S3Error("InvalidArgument", "The key is empty.");
  if (name.key.includes("\0")) throw new S3Error("InvalidURI", "A key cannot contain a NUL character.");
  if (Buffer.byteLength(path) > MAX_PATH_BYTES) throw tooLong();
  return path;
}

export function pathToWrite(name: ObjectName): string {
  if (Buffer.byteLength(name.key) > MAX_KEY_BYTES) throw tooLong();
  return objectPath(name);
}

function tooLong(): S3Error {
  return new S3Error("KeyTooLongError", `A key has at most ${MAX_KEY_BYTES} bytes.`);
}
