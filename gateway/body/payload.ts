import { MiB } from "../../core/limits.js";
import { UNSIGNED_PAYLOAD } from "../auth/params.js";
import type { Authority } from "../auth/claim.js";
import type { Call } from "../call.js";
import { S3Error } from "../errors.js";
import { type S3Request, wholeNumber } from "../http/request.js";
import { malformed, readXml, type XmlElement } from "../http/xml.js";
import { type Framing, unframe } from "./aws-chunked.js";
import {
  algorithmNamed,
  algorithmOfHeader,
  type Checksum,
  checksumInHeaders,
  type ContentDigests,
  contentDigests,
  fromBase64,
} from "./checksums.js";
import { type Algorithm, ALGORITHMS, Hashes, hashOfAll } from "./hashes.js";

/** Enough for 1,000 keys of 1,024 bytes, all escaped. */
const MAX_XML_BYTES = 8 * MiB;

type Source = Pick<Call, "request" | "signature" | "incoming">;

/** The checksum that a request declares for its body. It has no value if that comes in the trailer. */
type DeclaredChecksum = Pick<Checksum, "algorithm"> & Partial<Checksum>;

export interface Payload {
  readonly sizeBytes: number | undefined;
  /** Throws at its end if the length, a signature or a checksum is wrong, so a bad body is never committed. */
  readonly bytes: AsyncIterable<Uint8Array>;
  /** Call this only after `bytes` has ended. */
  readonly digests: () => ContentDigests;
}

/** The body of an object or a part. It gets a checksum of the `required` kind even if the request has none. */
export async function openPayload(call: Source, required?: Algorithm): Promise<Payload> {
  const { request } = call;
  if (!request.headers.has("content-length") && !request.headers.has("transfer-encoding"))
    throw new S3Error("MissingContentLength", "The header Content-Length is missing.");
  const declared = await declaredChecksum(request);
  if (required && declared && declared.algorithm !== required)
    throw new S3Error("InvalidRequest", `The upload's checksum is ${required}, and this one is ${declared.algorithm}.`);
  return verified(call, declared, required);
}

/** Undefined if the body is empty. `ofObject` says that a checksum header describes the object and not this body. */
export async function readXmlBody(call: Source, root: string, ofObject = false): Promise<XmlElement | undefined> {
  const text = await readText(call, ofObject);
  return text === "" ? undefined : readXml(text, root);
}

export async function requireXmlBody(call: Source, root: string): Promise<XmlElement> {
  const document = await readXmlBody(call, root);
  if (!document) throw new S3Error("MissingRequestBodyError", `The request needs a body, whose root is ${root}.`);
  return document;
}

export async function readText(call: Source, ofObject = false): Promise<string> {
  const { bytes, sizeBytes = 0 } = await verified(call, ofObject ? undefined : await declaredChecksum(call.request));
  const tooLarge = (): S3Error => new S3Error("MaxMessageLengthExceeded", `XML may have ${MAX_XML_BYTES} bytes.`);
  if (sizeBytes > MAX_XML_BYTES) throw tooLarge();
  const pieces: Buffer[] = [];
  let readBytes = 0;
  for await (const piece of bytes) {
    if ((readBytes += piece.length) > MAX_XML_BYTES) throw tooLarge();
    pieces.push(Buffer.from(piece));
  }
  return decodeUtf8(Buffer.concat(pieces));
}

function decodeUtf8(bytes: Buffer): string {
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    throw malformed("it is not UTF-8");
  }
}

async function verified(
  { request, signature, incoming }: Source,
  declared: DeclaredChecksum | undefined,
  algorithm = declared?.algorithm,
): Promise<Payload> {
  const framing = framingOf(request, signature);
  const sha256 = framing || signature.payloadHash === UNSIGNED_PAYLOAD ? undefined : signature.payloadHash;
  const md5 = contentMd5(request);
  const lengthHeader = framing ? "x-amz-decoded-content-length" : "content-length";
  const sizeBytes = wholeNumber(lengthHeader, request.header(lengthHeader));
  const hashes = await Hashes.start("MD5", algorithm, sha256 === undefined ? undefined : "SHA256");

  async function* bytes(): AsyncGenerator<Uint8Array> {
    const trailers = new Map<string, string>();
    let readBytes = 0;
    for await (const piece of framing ? unframe(incoming, framing, trailers) : incoming) {
      readBytes += piece.length;
      hashes.update(piece);
      yield piece;
    }
    if (readBytes !== (sizeBytes ?? readBytes))
      throw new S3Error("IncompleteBody", `The body has ${readBytes} bytes, and ${lengthHeader} says ${sizeBytes}.`);
    if (sha256 !== undefined && sha256.toLowerCase() !== hashes.digest("SHA256").toString("hex"))
      throw new S3Error("XAmzContentSHA256Mismatch", "The body does not match x-amz-content-sha256.");
    if (md5 && !md5.equals(hashes.digest("MD5")))
      throw new S3Error("BadDigest", "The body does not match Content-MD5.");
    const checksum = withTrailer(declared, trailers);
    if (checksum && !digestIn(checksum).equals(hashes.digest(checksum.algorithm)))
      throw new S3Error("BadDigest", `The body does not match its ${checksum.algorithm} checksum.`);
  }

  return { sizeBytes, bytes: bytes(), digests: () => contentDigests(hashes, algorithm) };
}

function framingOf(request: S3Request, signature: Authority): Framing | undefined {
  const { payloadHash } = signature;
  if (payloadHash === "STREAMING-AWS4-HMAC-SHA256-PAYLOAD") return { signature, hasTrailer: false };
  if (payloadHash === "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER") return { signature, hasTrailer: true };
  if (payloadHash === "STREAMING-UNSIGNED-PAYLOAD-TRAILER") return { signature: undefined, hasTrailer: true };
  if (payloadHash !== UNSIGNED_PAYLOAD && !/^[\da-f]{64}$/i.test(payloadHash))
    throw new S3Error("InvalidArgument", "x-amz-content-sha256 is neither a SHA-256 nor a known kind of payload.");
  // An aws-chunked body that is not declared as such would be stored with its framing.
  if (request.headers.has("x-amz-decoded-content-length") || request.headers.has("x-amz-trailer"))
    throw new S3Error("InvalidRequest", "An aws-chunked body needs a STREAMING- value in x-amz-content-sha256.");
  return undefined;
}

function contentMd5(request: S3Request): Buffer | undefined {
  const text = request.header("content-md5");
  const md5 = text === undefined ? undefined : fromBase64(text, 16);
  if (text !== undefined && !md5) throw new S3Error("InvalidDigest", "Content-MD5 must be 16 bytes in Base64.");
  return md5;
}

async function declaredChecksum(request: S3Request): Promise<DeclaredChecksum | undefined> {
  const declared = await checksumOrTrailer(request);
  const named = request.sentHeaders.get("x-amz-sdk-checksum-algorithm");
  if (named === undefined || algorithmNamed(named) === declared?.algorithm) return declared;
  const code = declared ? "BadDigest" : "InvalidRequest";
  throw new S3Error(code, "x-amz-sdk-checksum-algorithm names a checksum that the request does not have.");
}

async function checksumOrTrailer(request: S3Request): Promise<DeclaredChecksum | undefined> {
  const inHeader = checksumInHeaders(request);
  const trailer = request.header("x-amz-trailer");
  if (trailer !== undefined) {
    const algorithm = algorithmOfHeader(trailer.toLowerCase());
    if (algorithm && !inHeader) return { algorithm };
    throw new S3Error("InvalidRequest", "x-amz-trailer must name the request's one x-amz-checksum- header.");
  }
  if (!inHeader) return undefined;
  const digest = digestIn(inHeader);
  if (request.sentHeaders.has(`x-amz-checksum-${inHeader.algorithm.toLowerCase()}`)) return inHeader;
  // An SDK that presigns an upload has no body yet, and puts the checksum of nothing in the URL.
  return digest.equals(await hashOfAll(inHeader.algorithm, [])) ? undefined : inHeader;
}

function withTrailer(
  declared: DeclaredChecksum | undefined,
  trailers: ReadonlyMap<string, string>,
): Checksum | undefined {
  const awaited = declared && declared.value === undefined ? [declared.algorithm] : [];
  if (String([...trailers.keys()].map((name) => algorithmOfHeader(name) ?? name)) !== String(awaited))
    throw new S3Error("MalformedTrailerError", "The trailer is not what x-amz-trailer announced.");
  const [value = declared?.value ?? ""] = trailers.values();
  return declared && { algorithm: declared.algorithm, value };
}

function digestIn({ algorithm, value }: Checksum): Buffer {
  const { sizeBytes } = ALGORITHMS[algorithm];
  const digest = fromBase64(value, sizeBytes);
  if (digest) return digest;
  throw new S3Error("InvalidRequest", `A ${algorithm} checksum must be ${sizeBytes} bytes in Base64.`);
}
