// Bucket policies. Keys have their own rights, so a policy can only let in callers who have none.
import { quote } from "../../core/errors.js";
import { notImplemented, S3Error } from "../errors.js";

const OBJECT_ACTIONS = ["s3:GetObject", "s3:GetObjectVersion"] as const;
const BUCKET_ACTIONS = ["s3:ListBucket", "s3:ListBucketVersions", "s3:GetBucketLocation"] as const;
const ARN = "arn:aws:s3:::";

export type Action = (typeof OBJECT_ACTIONS)[number] | (typeof BUCKET_ACTIONS)[number];

interface Pattern {
  readonly start: string;
  readonly isOpen: boolean;
}

export interface Grant {
  readonly action: Action;
  /** Of an object's key, or of a listing's `prefix`. Undefined if the grant has no such limit. */
  readonly patterns: readonly Pattern[] | undefined;
}

/** `subject` is the object's key, or the listing's `prefix` if it has one. */
export function allows(grants: readonly Grant[], action: Action, subject: string | undefined): boolean {
  const fits = ({ start, isOpen }: Pattern): boolean =>
    isOpen ? (subject?.startsWith(start) ?? false) : subject === start;
  return grants.some((grant) => grant.action === action && (grant.patterns?.some(fits) ?? true));
}

/** Refuses whatever would not be enforced in full. */
export function parsePolicy(text: string, bucket: string): Grant[] {
  const { Version = "2008-10-17", Id: _, Statement, ...others } = objectIn(parseJson(text), "The policy");
  if (Object.keys(others).length > 0) throw malformed(`A policy has no field ${quoteFirst(others)}.`);
  if (Version !== "2012-10-17" && Version !== "2008-10-17") throw malformed('The Version must be "2012-10-17".');
  const statements = [Statement ?? []].flat() as unknown[];
  if (statements.length === 0) throw malformed("The policy has no Statement.");
  return statements.flatMap((statement) => grantsIn(objectIn(statement, "A statement"), bucket));
}

function grantsIn(statement: Record<string, unknown>, bucket: string): Grant[] {
  const { Sid: _, Effect, Principal, Action: named, Resource, Condition, ...others } = statement;
  if (Object.keys(others).some((name) => !/^Not(Principal|Action|Resource)$/.test(name)))
    throw malformed(`A statement has no field ${quoteFirst(others)}.`);
  if (Object.keys(others).length > 0) throw notImplemented(`${quoteFirst(others)} in a policy`);
  if (Effect === "Deny") throw notImplemented("policies that deny; give each key the rights that it needs");
  if (Effect !== "Allow") throw malformed('A statement\'s Effect is "Allow" or "Deny".');
  checkPrincipal(Principal);

  const resources = textsIn(Resource, "Resource").map((arn) => {
    if (arn !== ARN + bucket && !arn.startsWith(`${ARN}${bucket}/`))
      throw malformed(`The resource ${quote(arn.slice(0, 200))} is not ${ARN}${bucket} or in it.`);
    return arn.slice(ARN.length + bucket.length);
  });
  const keys = resources.filter(Boolean).map((path) => patternOf(path.slice(1)));
  const prefixes = Condition === undefined ? undefined : prefixesIn(objectIn(Condition, "A Condition"));
  return textsIn(named, "Action").map((name): Grant => {
    const isNamed = (action: string): boolean => action.toLowerCase() === name.toLowerCase();
    const [onObjects, onBucket] = [OBJECT_ACTIONS.find(isNamed), BUCKET_ACTIONS.find(isNamed)];
    const action = onObjects ?? onBucket;
    if (!action)
      throw notImplemented(
        `${quote(name.slice(0, 100))} in a policy; it takes ${[...OBJECT_ACTIONS, ...BUCKET_ACTIONS].join(", ")}`,
      );
    if (onObjects ? keys.length === 0 : !resources.includes(""))
      throw malformed(`${action} applies to no resource of its statement.`);
    if (prefixes && !action.startsWith("s3:List")) throw malformed(`s3:prefix does not apply to ${action}.`);
    return { action, patterns: onObjects ? keys : prefixes };
  });
}

function checkPrincipal(principal: unknown): void {
  if (principal === "*") return;
  const { AWS, ...others } = objectIn(principal, "A Principal");
  if (Object.keys(others).length > 0 || textsIn(AWS, "Principal").some((name) => name !== "*"))
    throw notImplemented('a Principal other than "*", since it has no accounts');
}

function prefixesIn(condition: Record<string, unknown>): Pattern[] {
  const [[operator = "", tests] = [], ...more] = Object.entries(condition);
  const [[name = "", values] = [], ...others] = Object.entries(objectIn(tests, "A Condition"));
  if (!/^String(Like|Equals)$/.test(operator) || name.toLowerCase() !== "s3:prefix" || more.length + others.length > 0)
    throw notImplemented("a Condition other than one StringLike or StringEquals on s3:prefix");
  return textsIn(values, "s3:prefix").map((value) => patternOf(value, operator === "StringLike"));
}

function patternOf(text: string, hasWildcards = true): Pattern {
  const isOpen = hasWildcards && text.endsWith("*");
  const start = isOpen ? text.slice(0, -1) : text;
  if (start.includes("${") || (hasWildcards && /[*?]/.test(start)))
    throw notImplemented(`${quote(text.slice(0, 200))} in a policy; it takes no variables, and "*" only at the end`);
  return { start, isOpen };
}

function parseJson(text: string): unknown {
  let parsed: unknown;
  let fields = -1;
  try {
    parsed = JSON.parse(text, function (this: unknown, _, value: unknown) {
      if (!Array.isArray(this)) fields++;
      return value;
    });
  } catch {
    throw malformed("The policy is not JSON.");
  }
  // Of two fields with one name the parser keeps the last, so the first would be stored and ignored.
  const written = text.match(/"(?:[^"\\]|\\.)*"\s*:?/gs)?.filter((token) => token.endsWith(":")).length ?? 0;
  if (written !== fields) throw malformed("The policy has a field twice.");
  return parsed;
}

function objectIn(value: unknown, what: string): Record<string, unknown> {
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value as Record<string, unknown>;
  throw malformed(`${what} is missing, or is not an object.`);
}

function textsIn(value: unknown, field: string): string[] {
  const texts = [value].flat();
  if (texts.length > 0 && texts.every((text) => typeof text === "string")) return texts;
  throw malformed(`A statement needs ${field}, as a string or a list of strings.`);
}

function quoteFirst(fields: object): string {
  return quote(Object.keys(fields)[0]?.slice(0, 100) ?? "");
}

function malformed(message: string): S3Error {
  return new S3Error("MalformedPolicy", message);
}
