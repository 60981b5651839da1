// Retentions and legal holds, as requests and answers have them. The leader enforces them.
import type { OutgoingHttpHeaders } from "node:http";
import { LONGEST_RETENTION_MS } from "../../core/limits.js";
import { LOCK_MODES, type LockMode, type Marks, type Retention } from "../../core/versioning.js";
import { requireBucket } from "../buckets/lookup.js";
import type { Call } from "../call.js";
import { S3Error } from "../errors.js";
import { parseIsoDate } from "../http/dates.js";
import { malformed, type XmlElement } from "../http/xml.js";

const [MODE, UNTIL, HOLD] = ["mode", "retain-until-date", "legal-hold"].map((name) => `x-amz-object-lock-${name}`) as [
  string,
  string,
  string,
];
export const LOCK_HEADERS = [MODE, UNTIL, HOLD];

export async function requireLocking(call: Call): Promise<void> {
  if ((await call.settings()).eras.at(-1)?.state === "locking") return;
  await requireBucket(call);
  throw new S3Error("InvalidRequest", "Bucket is missing Object Lock Configuration.");
}

export async function lockInHeaders(call: Call): Promise<Pick<Marks, "retention" | "legalHold">> {
  const [mode, until, hold] = LOCK_HEADERS.map((name) => call.request.header(name));
  if ((mode ?? until ?? hold) !== undefined) await requireLocking(call);
  if (hold !== undefined && hold !== "ON" && hold !== "OFF")
    throw new S3Error("InvalidArgument", `${HOLD} is ON or OFF.`);
  const legalHold = hold === undefined ? undefined : hold === "ON";
  if ((mode ?? until) === undefined) return { retention: undefined, legalHold };
  const known = LOCK_MODES.find((one) => one === mode);
  if (!known || until === undefined)
    throw new S3Error("InvalidArgument", `${UNTIL} and ${MODE} go together, and that is ${LOCK_MODES.join(" or ")}.`);
  return { retention: { mode: known, untilMs: futureDate(until) }, legalHold };
}

/** An empty document ends the retention. */
export function retentionIn(document: XmlElement): Retention | null {
  const until = document.only("Mode", "RetainUntilDate").field("RetainUntilDate");
  if (document.children.length === 0) return null;
  if (until === undefined) throw malformed("a Retention has a Mode and a RetainUntilDate");
  return { mode: modeIn(document), untilMs: futureDate(until.trim()) };
}

export function modeIn(element: XmlElement): LockMode {
  const mode = LOCK_MODES.find((one) => one === element.field("Mode")?.trim());
  if (!mode) throw malformed(`the Mode is ${LOCK_MODES.join(" or ")}`);
  return mode;
}

function futureDate(text: string): number {
  const timeMs = parseIsoDate(text) ?? 0;
  if (timeMs > Date.now() && timeMs <= Date.now() + LONGEST_RETENTION_MS) return timeMs;
  throw new S3Error("InvalidArgument", "A retention must end at a time in ISO 8601, within the next 100 years.");
}

export function lockHeaders({ retention, legalHold }: Marks): OutgoingHttpHeaders {
  return {
    [MODE]: retention?.mode,
    [UNTIL]: retention && new Date(retention.untilMs).toISOString(),
    [HOLD]: legalHold === undefined ? undefined : legalHold ? "ON" : "OFF",
  };
}

/** Locks protect against the keys that are confined to a folder, such as those of backup jobs. */
export function powersOf({ request, signature }: Call): { bypass: boolean; confined: boolean } {
  const bypass = /^true$/i.test(request.header("x-amz-bypass-governance-retention") ?? "");
  return { bypass, confined: signature.key.rights.prefix !== undefined };
}

export function refuseIfLocked(refusal: string | undefined): void {
  if (refusal !== undefined) throw new S3Error("AccessDenied", refusal);
}
