import { CairnError } from "../../core/errors.js";

export type Role = "source" | "destination";

/** A failure of one of two clusters. Both may have the same paths, so the message must say which. */
export class SideError extends CairnError {
  constructor(
    readonly role: Role,
    cause: CairnError,
  ) {
    super(cause.code, `In the ${role} cluster: ${cause.message}`, { cause, outcomeUnknown: cause.outcomeUnknown });
  }
}

/** An error that names its cluster already is left alone, as is any if there is no `role`. */
export function inCluster(role: Role | undefined, error: unknown): unknown {
  return role && error instanceof CairnError && !(error instanceof SideError) ? new SideError(role, error) : error;
}
