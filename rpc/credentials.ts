import type { Trust } from "./tls.js";

/** What a caller shows to servers, and what it asks of them. */
export interface Credentials {
  readonly token?: string;
  /** Without it, connections are plain. */
  readonly trust?: Trust;
}
