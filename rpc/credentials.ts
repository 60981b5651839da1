import { CairnError } from "../core/errors.js";
import type { Trust } from "./tls.js";

/** A caller's token, and the certificate authorities that it trusts. */
export interface Credentials {
  readonly token?: string;
  /** Without it, connections do not use TLS. */
  readonly trust?: Trust;
}

/** grpc-js would throw an error that quotes it. */
export function validateToken(token: string | undefined): void {
  if (token !== undefined && !/^[\w.-]{1,4096}$/.test(token))
    throw new CairnError("invalid", 'That is not a token; get one from "cairn admin token".');
}
