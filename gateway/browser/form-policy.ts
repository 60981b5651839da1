// The policy of a form: what its signer lets the holder upload.
import { quote } from "../../core/errors.js";
import { type Claim, withoutChunks } from "../auth/claim.js";
import { ALGORITHM, scopeOfForm } from "../auth/params.js";
import { signsForm, wrongSignature } from "../auth/signature.js";
import { signsInVersion2 } from "../auth/version-2.js";
import { S3Error } from "../errors.js";
import { parseIsoDate } from "../http/dates.js";
import type { Form } from "./form.js";

const NEEDS_NO_CONDITION = /^(awsaccesskeyid|signature|x-amz-signature|policy|x-ignore-.*)$/;

export interface SizeRange {
  readonly leastBytes: number;
  readonly mostBytes: number;
}

interface Condition {
  readonly field: string;
  readonly startsWith: boolean;
  readonly value: string;
}

interface Policy extends SizeRange {
  readonly expiresMs: number;
  readonly conditions: readonly Condition[];
}

/** Undefined if the form is not signed. Verifying it also holds the fields to the policy. */
export function claimOfForm({ fields }: Form, bucket: string): Claim | undefined {
  const isVersion2 = fields.has("awsaccesskeyid");
  if (!["awsaccesskeyid", "x-amz-credential", "policy"].some((name) => fields.has(name))) return undefined;
  function required(name: string): string {
    const value = fields.get(name);
    if (value === undefined) throw new S3Error("InvalidArgument", `A signed form needs the field ${quote(name)}.`);
    return value;
  }
  const [policy, signature] = [required("policy"), required(isVersion2 ? "signature" : "x-amz-signature")];
  if (!isVersion2 && required("x-amz-algorithm") !== ALGORITHM)
    throw new S3Error("InvalidArgument", `The only x-amz-algorithm is ${ALGORITHM}.`);
  const { keyId, scope } = isVersion2
    ? { keyId: required("awsaccesskeyid"), scope: "" }
    : scopeOfForm(required("x-amz-credential"), required("x-amz-date"));
  return {
    keyId,
    isVersion2,
    verify(key, wallMs) {
      if (!/^[\w+/=\s-]*$/.test(policy)) throw invalid("it is not Base64");
      if (!(isVersion2 ? signsInVersion2(key, signature, policy) : signsForm(key, scope, signature, policy)))
        throw wrongSignature();
      enforce(parsePolicy(policy), new Map([...fields, ["bucket", bucket]]), wallMs);
      return withoutChunks(key);
    },
  };
}

export function sizeRangeOf({ fields }: Form): SizeRange {
  return parsePolicy(fields.get("policy") ?? "");
}

function enforce({ expiresMs, conditions }: Policy, fields: ReadonlyMap<string, string>, wallMs: number): void {
  const denied = (cause: string): S3Error => new S3Error("AccessDenied", `Invalid according to Policy: ${cause}.`);
  if (wallMs > expiresMs) throw denied("Policy expired");
  for (const { field, startsWith, value } of conditions) {
    const sent = fields.get(field) ?? "";
    // A browser goes by the last of several types.
    const items = field === "content-type" ? sent.split(/, */) : [sent];
    if (startsWith ? !items.every((item) => item.startsWith(value)) : sent !== value)
      throw denied(`Policy Condition failed: ${quote(field)} must ${startsWith ? "begin with" : "be"} ${quote(value)}`);
  }
  const named = new Set(conditions.map(({ field }) => field));
  const extra = [...fields.keys()].find((name) => !named.has(name) && !NEEDS_NO_CONDITION.test(name));
  if (extra !== undefined) throw denied(`Extra input fields: ${quote(extra)}`);
}

function parsePolicy(base64: string): Policy {
  const { expiration, conditions: listed, ...others } = { ...parseJson(Buffer.from(base64, "base64").toString()) };
  const expiresMs = typeof expiration === "string" ? parseIsoDate(expiration) : undefined;
  if (expiresMs === undefined || !Array.isArray(listed) || Object.keys(others).length > 0)
    throw invalid("it must have an expiration in ISO 8601, a list of conditions, and nothing else");
  const policy = { expiresMs, conditions: [] as Condition[], leastBytes: 0, mostBytes: Infinity };
  for (const item of listed as unknown[]) {
    const [operator, first, second, ...more] = Array.isArray(item) ? (item as unknown[]) : exactMatchIn(item);
    const kind = more.length === 0 && typeof operator === "string" ? operator.toLowerCase() : "";
    if (kind === "content-length-range" && [first, second].every(isSize)) {
      policy.leastBytes = Math.max(policy.leastBytes, Number(first));
      policy.mostBytes = Math.min(policy.mostBytes, Number(second));
    } else if (
      /^(eq|starts-with)$/.test(kind) &&
      typeof first === "string" &&
      first[0] === "$" &&
      typeof second === "string"
    )
      policy.conditions.push({ field: first.slice(1).toLowerCase(), startsWith: kind !== "eq", value: second });
    else throw invalid(`${quote(JSON.stringify(item).slice(0, 200))} is no condition`);
  }
  return policy;
}

function isSize(bound: unknown): boolean {
  return (typeof bound === "number" || typeof bound === "string") && /^\d{1,16}$/.test(String(bound));
}

function exactMatchIn(item: unknown): unknown[] {
  const [pair, ...others] = Object.entries({ ...(item as Record<string, unknown>) });
  return pair && others.length === 0 ? ["eq", `$${pair[0]}`, pair[1]] : [];
}

/** Amazon's own examples escape "$", and end lists with a comma. */
function parseJson(text: string): Record<string, unknown> {
  const mend = (token: string): string =>
    token === "," ? "" : token.replace(/\\./gs, (pair) => (pair === "\\$" ? "$" : pair));
  try {
    return JSON.parse(text.replace(/"(?:[^"\\]|\\.)*"|,(?=\s*[\]}])/gs, mend)) as Record<string, unknown>;
  } catch {
    throw invalid("it is not JSON");
  }
}

function invalid(cause: string): S3Error {
  return new S3Error("InvalidPolicyDocument", `The form's policy is wrong: ${cause}.`);
}
