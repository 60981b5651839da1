import { CairnError } from "../../core/errors.js";
import { tokenIn } from "../../core/token-text.js";
import type { Credentials } from "../../rpc/credentials.js";
import { Trust } from "../../rpc/tls.js";
import type { ConnectOptions } from "../types/types.js";

export function credentialsOf({ token: text, tls = false }: ConnectOptions): Credentials {
  if (text !== undefined && typeof text !== "string") throw new CairnError("invalid", "The token must be a string.");
  const token = text && tokenIn(text, "the token");
  if (typeof tls === "boolean") return { token, trust: tls ? new Trust() : undefined };
  const ca: unknown = tls?.ca;
  if (typeof ca !== "string" && !(ca instanceof Uint8Array))
    throw new CairnError("invalid", "tls must be true, or { ca } with the authority's certificate in PEM.");
  return { token, trust: new Trust(Buffer.from(ca).toString()) };
}
