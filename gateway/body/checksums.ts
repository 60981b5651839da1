// S3's additional checksums, as requests name them and answers show them.
import { quote } from "../../core/errors.js";
import { notImplemented, S3Error } from "../errors.js";
import type { S3Request } from "../http/request.js";
import { type Algorithm, ALGORITHMS, type Hashes } from "./hashes.js";

const HEADER = /^x-amz-checksum-(?!(?:algorithm|mode|type)$)(.*)$/;

export interface Checksum {
  readonly algorithm: Algorithm;
  /** In Base64. A checksum of the parts' checksums has "-" and their count after that. */
  readonly value: string;
}

export interface ContentDigests {
  /** Without quotes. */
  readonly etag: string;
  readonly checksum?: Checksum;
}

export function contentDigests(hashes: Hashes, algorithm: Algorithm | undefined): ContentDigests {
  const checksum = algorithm && { algorithm, value: hashes.digest(algorithm).toString("base64") };
  return { etag: hashes.digest("MD5").toString("hex"), checksum };
}

export function algorithmNamed(name: string): Algorithm {
  const algorithm = name.toUpperCase();
  if (Object.hasOwn(ALGORITHMS, algorithm)) return algorithm as Algorithm;
  throw notImplemented(`the checksum ${quote(name)}; it has ${Object.keys(ALGORITHMS).join(", ")}`);
}

/** Undefined unless it is the name of a checksum's header. */
export function algorithmOfHeader(name: string): Algorithm | undefined {
  const [, algorithm] = HEADER.exec(name) ?? [];
  return algorithm === undefined ? undefined : algorithmNamed(algorithm);
}

/** The checksum algorithm that a copy or a multipart upload asks for. */
export function wantedAlgorithm(request: S3Request): Algorithm | undefined {
  const name = request.header("x-amz-checksum-algorithm");
  return name === undefined ? undefined : algorithmNamed(name);
}

export function checksumInHeaders({ headers }: S3Request): Checksum | undefined {
  const [checksum, ...others] = [...headers].flatMap(([name, value]) => {
    const algorithm = algorithmOfHeader(name);
    return algorithm ? [{ algorithm, value }] : [];
  });
  if (others.length > 0) throw new S3Error("InvalidRequest", "A request has at most one x-amz-checksum- header.");
  return checksum;
}

/** Undefined unless the text is exactly this many bytes in Base64. */
export function fromBase64(text: string, sizeBytes: number): Buffer | undefined {
  const bytes = Buffer.from(text, "base64");
  return bytes.length === sizeBytes && bytes.toString("base64") === text ? bytes : undefined;
}

export function typeOf({ value }: Checksum): "COMPOSITE" | "FULL_OBJECT" {
  return value.includes("-") ? "COMPOSITE" : "FULL_OBJECT";
}

export function checksumHeader(checksum: Checksum | undefined): Record<string, string> {
  return checksum ? { [`x-amz-checksum-${checksum.algorithm.toLowerCase()}`]: checksum.value } : {};
}

export function checksumField(checksum: Checksum | undefined): Record<string, string> {
  return checksum ? { [`Checksum${checksum.algorithm}`]: checksum.value } : {};
}

export function checksumAndTypeFields(checksum: Checksum | undefined): Record<string, string> {
  return checksum ? { ...checksumField(checksum), ChecksumType: typeOf(checksum) } : {};
}
