import type { Entry } from "../../core/entry.js";
import type { Checksum } from "../body/checksums.js";
import { notImplemented, S3Error } from "../errors.js";
import { dateOf, parseDate } from "../http/dates.js";
import { type S3Request, wholeNumber } from "../http/request.js";
import { namesEtag } from "./conditions.js";
import { MAX_PART_NUMBER, partsOf } from "./digests.js";

export interface ByteRange {
  readonly offset: number;
  readonly length: number;
  /** Set if the range is one part whose checksum is known. */
  readonly checksum?: Checksum;
}

export function partNumberIn({ query }: S3Request): number | undefined {
  const number = wholeNumber("partNumber", query.get("partNumber"));
  if (number === undefined || (number >= 1 && number <= MAX_PART_NUMBER)) return number;
  throw new S3Error("InvalidArgument", `partNumber is from 1 to ${MAX_PART_NUMBER}.`);
}

/** What a read asks for. Undefined for the whole object, which is also the answer to a Range that makes no sense. */
export function rangeToRead(request: S3Request, entry: Entry): ByteRange | undefined {
  const [header, partNumber] = [request.header("range"), partNumberIn(request)];
  if (header !== undefined && partNumber !== undefined)
    throw new S3Error("InvalidRequest", "A read takes a Range or a partNumber, not both.");
  if (partNumber !== undefined) return rangeOfPart(entry, partNumber);
  const [, first = "", last = ""] = /^bytes=(\d*)-(\d*)$/i.exec(header ?? "") ?? [];
  if (first + last === "" || (last !== "" && Number(last) < Number(first))) return undefined;
  if (!isStillCurrent(request.header("if-range"), entry)) return undefined;
  const { size } = entry;
  const offset = first === "" ? Math.max(0, size - Number(last)) : Number(first);
  const end = first === "" || last === "" ? size : Math.min(Number(last) + 1, size);
  if (offset < end) return { offset, length: end - offset };
  throw new S3Error("InvalidRange", `The range lies outside the object's ${size} bytes.`, {
    "content-range": `bytes */${size}`,
  });
}

function isStillCurrent(ifRange: string | undefined, entry: Entry): boolean {
  return (
    ifRange === undefined || namesEtag(ifRange, entry) || parseDate(ifRange) === dateOf(entry.modifiedMs).getTime()
  );
}

function rangeOfPart(entry: Entry, partNumber: number): ByteRange {
  const parts = partsOf(entry);
  if (!parts) throw notImplemented("partNumber for an object with so many sizes of part; use a Range");
  const part = parts[partNumber - 1];
  if (!part) throw new S3Error("InvalidPartNumber", `The object's last part is number ${parts.length}.`);
  const offset = parts.slice(0, partNumber - 1).reduce((total, { size }) => total + size, 0);
  return { offset, length: part.size, checksum: part.checksum };
}

/** What UploadPartCopy takes of its source. Unlike a read's, this range must be exact. */
export function rangeToCopy(request: S3Request, { size }: Entry): ByteRange {
  const header = request.header("x-amz-copy-source-range");
  if (header === undefined) return { offset: 0, length: size };
  const [first = NaN, last = NaN] = /^bytes=(\d+)-(\d+)$/.exec(header)?.slice(1).map(Number) ?? [];
  if (first <= last && last < size) return { offset: first, length: last + 1 - first };
  throw new S3Error("InvalidArgument", `x-amz-copy-source-range must be bytes=FIRST-LAST, within ${size} bytes.`);
}
