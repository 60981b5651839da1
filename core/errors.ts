import { constants } from "node:os";

export const ERROR_CODES = [
  "not_found",
  "unavailable",
  "condition_failed",
  "invalid",
  "denied",
  "no_space",
  "corrupt",
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** Finer causes that Cairn's own retry logic acts on. Programs should rely on `code` alone. */
export const ERROR_REASONS = [
  /** The request never left this process, so it had no effect. */
  "unsent",
  /** The server answered that it cannot take the request now, and did nothing. */
  "declined",
  /** The connection broke or the answer never came, so the request may have had its effect. */
  "no_answer",
  "not_leader",
  /** The store has been sealed above the write's revision or the copy's ticket. */
  "sealed",
  /** The leader does not know the registration that the store named. */
  "unregistered",
  /** A store would not connect to an address that the leader does not know, as after a failover it may not. */
  "stranger",
] as const;

export type ErrorReason = (typeof ERROR_REASONS)[number];

export interface ErrorDetails {
  cause?: unknown;
  /** @internal */
  reason?: ErrorReason;
  /** @internal */
  leader?: string;
  outcomeUnknown?: boolean;
}

/** Every failure that Cairn reports. The message is one sentence that names the cause. */
export class CairnError extends Error {
  override readonly name = "CairnError";
  readonly code: ErrorCode;
  /** True when a write failed in a way that leaves open whether it took effect, now or later. */
  readonly outcomeUnknown: boolean;
  /** @internal */
  readonly reason: ErrorReason | undefined;
  /** @internal Where a standby believes the leader to be. */
  readonly leader: string | undefined;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message, "cause" in details ? { cause: details.cause } : undefined);
    this.code = code;
    this.outcomeUnknown = details.outcomeUnknown ?? false;
    this.reason = details.reason;
    this.leader = details.leader;
  }
}

/** The server has no such method: it is of another kind, or of an earlier release. */
export class UnknownMethod extends CairnError {}

export function hasCode(error: unknown, code: ErrorCode): error is CairnError & { code: typeof code } {
  return error instanceof CairnError && error.code === code;
}

export function hasReason(error: unknown, reason: ErrorReason): boolean {
  return error instanceof CairnError && error.reason === reason;
}

export function isConnectionFailure(error: unknown): boolean {
  return hasReason(error, "unsent") || hasReason(error, "no_answer");
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Node reports some of the system's errors, such as EDQUOT and ESTALE, as unknown and by number alone. */
const ERRNO_NAMES = new Map(
  Object.entries({ ...constants.errno, EUCLEAN: 117 }).map(([name, number]) => [-number, name]),
);

/** The `code` of a Node.js or SQLite error, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  const { code, errno } = (error ?? {}) as { code?: unknown; errno?: number };
  if (typeof code !== "string") return undefined;
  return (/^unknown/i.test(code) ? ERRNO_NAMES.get(errno ?? 0) : undefined) ?? code;
}

const DISK_FULL_CODES = new Set(["ENOSPC", "EDQUOT", "SQLITE_FULL"]);

export function isDiskFull(error: unknown): boolean {
  return DISK_FULL_CODES.has(systemCode(error) ?? "");
}

export function asCairnError(error: unknown): CairnError {
  if (error instanceof CairnError) return error;
  if (isDiskFull(error))
    return new CairnError("no_space", "The disk is full; delete files or add a store.", { cause: error });
  return new CairnError("unavailable", messageOf(error), { cause: error });
}

/** Users' text inside a message: quoted, with every character that could steer a terminal escaped. */
export function quote(text: string): string {
  return escapeControls(JSON.stringify(text));
}

export function escapeControls(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
