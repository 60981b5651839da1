import type { Rights } from "./access.js";

/** What a caller asked for. */
export interface AuditedAction {
  readonly action: string;
  readonly path?: string;
  readonly detail?: Readonly<Record<string, string | number | boolean | undefined>>;
}

export interface AuditEvent extends AuditedAction {
  /** Undefined if the caller proved none. */
  readonly rights?: Pick<Rights, "role" | "name" | "id">;
  /** The caller's IP address. */
  readonly from?: string;
  /** Why it was refused, if it was. */
  readonly refusal?: string;
}

/** It never throws. */
export type Audit = (event: AuditEvent) => void;
