// What puts, copies, forms and completions have in common.
import type { OutgoingHttpHeaders } from "node:http";
import type { EntryWrite } from "../../client/entry-calls.js";
import type { Entry } from "../../core/entry.js";
import { daysAfter, parseRules, type Rule, rulesFor, type Subject } from "../../core/lifecycle.js";
import { percentEncode } from "../../core/percent-encoding.js";
import { isNullWrite, type Marks } from "../../core/versioning.js";
import { isPublicInHeader } from "../access/acl.js";
import { requireBucket } from "../buckets/lookup.js";
import type { Call } from "../call.js";
import { folderOf } from "../names.js";
import { LOCK_HEADERS, lockInHeaders, refuseIfLocked } from "./locks.js";
import { tagsInHeader } from "./tags.js";

export const MARK_HEADERS = ["x-amz-acl", "x-amz-tagging", ...LOCK_HEADERS];

/** The marks that the request gives its object. It requires the bucket. */
export async function requestedMarks(call: Call): Promise<Marks> {
  await Promise.all([requireBucket(call), call.settings()]);
  return { tags: tagsInHeader(call.request), isPublic: await isPublicInHeader(call), ...(await lockInHeaders(call)) };
}

export function hasMarks({ tags, isPublic, retention, legalHold }: Marks): boolean {
  return tags.length > 0 || isPublic || retention !== undefined || legalHold !== undefined;
}

/** Notes the marks ahead of the commit, so that the object is never seen without them. */
export function marking({ buckets }: Call, path: string, marks: Marks): EntryWrite["beforeCommit"] {
  if (!hasMarks(marks)) return undefined;
  return async (revision) => refuseIfLocked(await buckets.changeVersion({ path, revision }, marks, { upcoming: true }));
}

/** The id of a write. Undefined in a bucket without versions. */
export async function versionIdOf(call: Call, revision: bigint): Promise<string | undefined> {
  if ((await call.settings()).eras.length === 0) return undefined;
  // Asked again, since versioning may have been suspended or resumed during the write.
  const { eras } = await call.buckets.settingsOf(folderOf(call));
  return isNullWrite(eras, revision) ? "null" : String(revision);
}

export async function newVersionHeaders(
  call: Call,
  { revision, size, modifiedMs }: Pick<Entry, "revision" | "size" | "modifiedMs">,
  { tags }: Marks,
): Promise<OutgoingHttpHeaders> {
  const id = await versionIdOf(call, revision);
  return {
    "x-amz-version-id": id === "null" ? undefined : id,
    "x-amz-expiration": expirationOf(await rulesOf(call), { key: call.key, size, tags }, modifiedMs),
  };
}

export async function rulesOf({ settings }: Pick<Call, "settings">): Promise<Rule[]> {
  return parseRules((await settings()).document("lifecycle") ?? "[]");
}

export function expirationOf(rules: readonly Rule[], object: Subject, takenMs: number): string | undefined {
  const end = firstEnd(rulesFor(rules, object), ({ days, dateMs }) => dateMs ?? (days && daysAfter(takenMs, days)));
  return end && `expiry-date="${new Date(end.atMs).toUTCString()}", rule-id="${end.ruleId}"`;
}

/** The id is encoded for a header. */
export function firstEnd(
  rules: readonly Rule[],
  endOf: (rule: Rule) => number | undefined,
): { atMs: number; ruleId: string } | undefined {
  const ends = rules
    .map((rule) => ({ atMs: endOf(rule) ?? Infinity, id: rule.id }))
    .filter(({ atMs }) => atMs < Infinity);
  const [first] = ends.sort((a, b) => a.atMs - b.atMs);
  return first && { atMs: first.atMs, ruleId: percentEncode(first.id.toWellFormed()) };
}
