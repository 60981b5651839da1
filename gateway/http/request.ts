import type { IncomingMessage } from "node:http";
import { isIP } from "node:net";
import { bareHost } from "../../core/address.js";
import { quote } from "../../core/errors.js";
import { escapeByte, percentEncode } from "../../core/percent-encoding.js";
import { S3Error } from "../errors.js";

export interface HostNames {
  /** The gateway's own, in lowercase. A request to BUCKET.NAME is for that bucket. */
  readonly own: readonly string[];
  /** The operator has listed them, so clients put buckets into host names, and any other name with a dot may have one. */
  readonly areAll: boolean;
}

/** A request's line and headers, taken apart. Nothing in it has been authenticated. */
export class S3Request {
  readonly method: string;
  /** As it was sent. */
  readonly rawPath: string;
  /** Without the query. */
  readonly url: string;
  readonly query = new Map<string, string>();
  /** By lowercase name, with one character for each byte. */
  readonly sentHeaders = new Map<string, string>();
  /** `sentHeaders`, plus the `x-amz-` headers that a presigned URL carries in its query. */
  readonly headers: Map<string, string>;

  constructor({
    method = "",
    url = "",
    rawHeaders,
    socket,
  }: Pick<IncomingMessage, "method" | "url" | "rawHeaders"> & { socket?: object }) {
    this.method = method;
    const [, path, query = ""] = /^(\/[^?]*)(?:\?(.*))?$/s.exec(url) ?? [];
    if (path === undefined) throw new S3Error("InvalidURI", 'The path must begin with "/".');
    this.rawPath = path;
    for (let at = 0; at < rawHeaders.length; at += 2) {
      const [name, value] = [(rawHeaders[at] as string).toLowerCase(), rawHeaders[at + 1] as string];
      this.sentHeaders.set(name, this.sentHeaders.has(name) ? `${this.sentHeaders.get(name)},${value}` : value);
    }
    this.url = `${socket && "encrypted" in socket ? "https" : "http"}://${this.sentHeaders.get("host")}${path}`;
    this.headers = new Map(this.sentHeaders);
    for (const pair of query.split("&")) if (pair !== "") this.addParameter(pair.replaceAll("+", " "));
  }

  header(name: string): string | undefined {
    return this.headers.get(name);
  }

  /** The bucket is undefined for the service itself, and the key is empty for a bucket. */
  target(hosts: HostNames): { bucket: string | undefined; key: string } {
    const bucket = this.bucketInHost(hosts);
    if (bucket !== undefined) return { bucket, key: percentDecode(this.rawPath.slice(1)) };
    if (this.rawPath === "/") return { bucket, key: "" };
    const [, first = "", rest = ""] = /^\/([^/]*)\/?(.*)$/s.exec(this.rawPath) ?? [];
    return { bucket: percentDecode(first), key: percentDecode(rest) };
  }

  /** Undefined unless the Host header is a name below one of the gateway's own. */
  bucketInHost({ own, areAll }: HostNames): string | undefined {
    const host = (this.header("host") ?? "").toLowerCase().replace(/\.?(:\d+)?$/, "");
    if (own.includes(host) || !host.includes(".") || isIP(bareHost(host)) !== 0) return undefined;
    const [domain] = own.filter((known) => host.endsWith(`.${known}`)).sort((a, b) => b.length - a.length);
    if (domain !== undefined) return host.slice(0, -domain.length - 1);
    if (!areAll) return undefined;
    // The first segment of a key would be taken for the bucket.
    throw new S3Error(
      "InvalidURI",
      `The gateway cannot tell whether ${quote(host)} begins with a bucket; add its name to --domain.`,
    );
  }

  private addParameter(pair: string): void {
    const [, rawName = "", rawValue = ""] = /^([^=]*)=?(.*)$/s.exec(pair) ?? [];
    const [name, value] = [percentDecode(rawName), percentDecode(rawValue)];
    if (this.query.has(name)) throw new S3Error("InvalidArgument", `The query has ${quote(name)} twice.`);
    this.query.set(name, value);
    // The query wins over a header, so that whoever holds a URL cannot override what was signed into it.
    if (/^x-amz-/i.test(name)) this.headers.set(name.toLowerCase(), Buffer.from(value).toString("latin1"));
  }
}

/** Takes one character for each byte, and gives the text that they spell in UTF-8. */
export function percentDecode(bytes: string): string {
  try {
    return decodeURIComponent(bytes.replace(/[\x80-\xff]/g, escapeByte));
  } catch {
    throw new S3Error("InvalidURI", `${quote(bytes.slice(0, 200))} is not percent-encoded UTF-8.`);
  }
}

export function percentEncodePath(path: string): string {
  return percentEncode(path).replaceAll("%2F", "/");
}

/** Parses a parameter or a header. Undefined if it is absent. */
export function wholeNumber(name: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new S3Error("InvalidArgument", `${name} must be a whole number, 0 or more.`);
}
