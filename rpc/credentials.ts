import type { Trust } from "./tls.js";

/** A caller's token, and the certificate authorities that it trusts. */
export interface Credentials {
  readonly token?: string;
  /** Without it, connections do not use TLS. */
  readonly trust?: Trust;
}
