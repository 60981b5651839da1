import { S3Error } from "../errors.js";
import type { HostNames, S3Request } from "../http/request.js";
import type { AccessKey } from "./keys.js";
import { ALGORITHM, authParamsOf, UNSIGNED_PAYLOAD } from "./params.js";
import { authenticate, type Signature } from "./signature.js";
import { claimInVersion2, isVersion2 } from "./version-2.js";

/** Who made a request, and what its signature says of the body. */
export type Authority = Pick<Signature, "key" | "payloadHash" | "checkChunk" | "checkTrailer">;

/** What a request says of its signer. */
export interface Claim {
  readonly keyId: string;
  readonly isVersion2: boolean;
  /** Throws unless that key signed it, and it is valid now. */
  readonly verify: (key: AccessKey, wallMs: number) => Authority;
}

/** Undefined if the request is not signed. */
export function claimOf(request: S3Request, hosts: HostNames): Claim | undefined {
  if (isVersion2(request)) {
    const { keyId, verify } = claimInVersion2(request, hosts);
    return { keyId, isVersion2: true, verify: (key, wallMs) => (verify(key, wallMs), withoutChunks(key, request)) };
  }
  if (!request.headers.has("authorization") && !request.query.has("X-Amz-Algorithm")) return undefined;
  const params = authParamsOf(request);
  return {
    keyId: params.keyId,
    isVersion2: false,
    verify: (key, wallMs) => authenticate(request, params, key, wallMs),
  };
}

/** For a signature from which those of chunks cannot follow. */
export function withoutChunks(key: AccessKey, request?: S3Request): Authority {
  function refuse(): never {
    throw new S3Error("InvalidRequest", `A body in signed chunks needs a request that is signed with ${ALGORITHM}.`);
  }
  const payloadHash = request?.header("x-amz-content-sha256") ?? UNSIGNED_PAYLOAD;
  return { key, payloadHash, checkChunk: refuse, checkTrailer: refuse };
}
