// A request's Signature Version 4 parameters, from its Authorization header or presigned URL. Nothing here verifies
// them.
import { type S3Code, S3Error } from "../errors.js";
import { parseDate } from "../http/dates.js";
import type { S3Request } from "../http/request.js";

export const ALGORITHM = "AWS4-HMAC-SHA256";
export const UNSIGNED_PAYLOAD = "UNSIGNED-PAYLOAD";
const LONGEST_VALIDITY_S = 7 * 24 * 3600;

export interface AuthParams {
  readonly keyId: string;
  /** The day, the region, `s3` and `aws4_request`, joined by "/". Any region will do. */
  readonly scope: string;
  /** As in `20130524T000000Z`. */
  readonly timestamp: string;
  readonly signedAtMs: number;
  /** Only for a presigned URL. */
  readonly validForMs: number | undefined;
  readonly signedHeaders: readonly string[];
  readonly payloadHash: string;
  readonly signature: string;
}

type RawParams = Partial<Record<"credential" | "signedHeaders" | "signature" | "timestamp", string>>;

export function authParamsOf(request: S3Request): AuthParams {
  const { query } = request;
  const authorization = request.header("authorization");
  if (authorization !== undefined && query.has("X-Amz-Algorithm"))
    throw new S3Error("InvalidArgument", "A request is signed in its headers or in its query, not in both.");
  const algorithm = authorization?.split(" ")[0] ?? query.get("X-Amz-Algorithm");
  if (algorithm === ALGORITHM) return authorization ? fromHeader(request, authorization) : fromQuery(request);
  throw new S3Error("InvalidRequest", `The request is signed in another way. Please use ${ALGORITHM}.`);
}

function fromHeader(request: S3Request, authorization: string): AuthParams {
  const payloadHash = request.header("x-amz-content-sha256");
  if (payloadHash === undefined) throw new S3Error("InvalidRequest", "The header x-amz-content-sha256 is missing.");
  const date = parseDate(request.header("date"));
  const timestamp = request.header("x-amz-date") ?? (date === undefined ? undefined : timestampOf(date));
  if (timestamp === undefined) throw new S3Error("AccessDenied", "A signed request needs x-amz-date or Date.");
  const [, credential] = /[ ,]Credential=([^ ,]*)/.exec(authorization) ?? [];
  const [, signedHeaders] = /[ ,]SignedHeaders=([^ ,]*)/.exec(authorization) ?? [];
  const [, signature] = /[ ,]Signature=([^ ,]*)/.exec(authorization) ?? [];
  const fields = checked("AuthorizationHeaderMalformed", { credential, signedHeaders, signature, timestamp });
  return { ...fields, payloadHash, validForMs: undefined };
}

function fromQuery(request: S3Request): AuthParams {
  const { query } = request;
  const code = "AuthorizationQueryParametersError";
  const expires = query.get("X-Amz-Expires") ?? "";
  if (!/^\d+$/.test(expires) || Number(expires) > LONGEST_VALIDITY_S)
    throw new S3Error(code, `X-Amz-Expires must be a number of seconds, up to ${LONGEST_VALIDITY_S}.`);
  const fields = checked(code, {
    credential: query.get("X-Amz-Credential"),
    signedHeaders: query.get("X-Amz-SignedHeaders"),
    signature: query.get("X-Amz-Signature"),
    timestamp: query.get("X-Amz-Date"),
  });
  const payloadHash = request.header("x-amz-content-sha256") ?? UNSIGNED_PAYLOAD;
  return { ...fields, payloadHash, validForMs: 1000 * Number(expires) };
}

/** For the fields of a form. */
export function scopeOfForm(credential: string, timestamp: string): Pick<AuthParams, "keyId" | "scope"> {
  return checked("InvalidArgument", { credential, timestamp, signedHeaders: "host", signature: "" });
}

function checked(code: S3Code, fields: RawParams): Omit<AuthParams, "payloadHash" | "validForMs"> {
  const { credential = "", signature, timestamp = "" } = fields;
  const [, keyId, scope, day] = /^([^/]+)\/((\d{8})\/[^/]*\/s3\/aws4_request)$/.exec(credential) ?? [];
  if (keyId === undefined || scope === undefined || day === undefined)
    throw new S3Error(code, "The credential must be KEY/DAY/REGION/s3/aws4_request.");
  const signedAtMs = Date.parse(timestamp.replace(/^(\d{4})(\d\d)(\d\dT\d\d)(\d\d)(\d\dZ)$/, "$1-$2-$3:$4:$5"));
  if (Number.isNaN(signedAtMs) || timestampOf(signedAtMs) !== timestamp || !timestamp.startsWith(day))
    throw new S3Error(code, "The date must look like 20130524T000000Z, and be on the credential's day.");
  const signedHeaders = fields.signedHeaders?.split(";") ?? [];
  if (signature === undefined || !signedHeaders.includes("host"))
    throw new S3Error(code, "The request needs a signature, and the signed headers must include host.");
  // Repeats would let a small request have a huge canonical form.
  if (new Set(signedHeaders).size < signedHeaders.length) throw new S3Error(code, "A signed header is named twice.");
  return { keyId, scope, timestamp, signedAtMs, signedHeaders, signature };
}

function timestampOf(timeMs: number): string {
  return new Date(timeMs).toISOString().replace(/[-:]|\.\d+/g, "");
}
