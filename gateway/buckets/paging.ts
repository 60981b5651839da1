// What the listings of objects, versions, uploads and parts have in common.
import { S3Error } from "../errors.js";
import { percentEncodePath, type S3Request, wholeNumber } from "../http/request.js";
import type { XmlContent } from "../http/xml.js";

const MAX_PAGE = 1000;

export function pageSize(name: string, text: string | undefined): number {
  return Math.min(wholeNumber(name, text) ?? MAX_PAGE, MAX_PAGE);
}

export function toToken(last: string): string {
  return Buffer.from(last).toString("base64url");
}

export function fromToken(token: string | undefined): string | undefined {
  if (!token) return undefined;
  const last = Buffer.from(token, "base64url").toString();
  if (toToken(last) === token) return last;
  throw new S3Error("InvalidArgument", "The continuation token is not one that a listing gave.");
}

/** Which keys a listing asks for, and how it wants them shown. */
export class KeyQuery {
  readonly prefix: string;
  readonly delimiter: string;
  readonly limit: number;
  private readonly encoding: string | undefined;

  constructor({ query }: S3Request, limitName: string) {
    this.prefix = query.get("prefix") ?? "";
    this.delimiter = query.get("delimiter") ?? "";
    this.limit = pageSize(limitName, query.get(limitName));
    this.encoding = query.get("encoding-type");
    if (this.encoding !== undefined && this.encoding !== "url")
      throw new S3Error("InvalidArgument", 'The only encoding-type is "url".');
  }

  show(key: string | undefined): string | undefined {
    return key !== undefined && this.encoding ? percentEncodePath(key) : key;
  }

  fields(truncated: boolean, commonPrefixes: readonly string[]): XmlContent {
    return {
      Prefix: this.show(this.prefix),
      Delimiter: this.show(this.delimiter || undefined),
      EncodingType: this.encoding,
      IsTruncated: truncated,
      CommonPrefixes: commonPrefixes.map((prefix) => ({ Prefix: this.show(prefix) })),
    };
  }
}
