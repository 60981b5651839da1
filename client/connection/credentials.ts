import { CairnError } from "../../core/errors.js";
import type { Credentials } from "../../rpc/credentials.js";
import { Trust } from "../../rpc/tls.js";
import type { ConnectOptions } from "../types/types.js";

export function credentialsOf({ token, tls = false }: ConnectOptions): Credentials {
  if (token !== undefined && typeof token !== "string") throw new CairnError("invalid", "The token must be a string.");
  if (typeof tls === "boolean") return { token: token?.trim(), trust: tls ? new Trust() : undefined };
  const ca: unknown = tls?.ca;
  if (typeof ca !== "string" && !(ca instanceof Uint8Array))
    throw new CairnError("invalid", "tls must be true, or { ca } with the authority's certificate in PEM.");
  return { token: token?.trim(), trust: new Trust(Buffer.from(ca).toString()) };
}
