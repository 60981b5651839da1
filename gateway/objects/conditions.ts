// If-Match and its kin, in the order of RFC 7232: a condition on the ETag overrules the one on the date beside it.
import type { OutgoingHttpHeaders } from "node:http";
import type { Entry, Precondition } from "../../core/entry.js";
import { hasCode, quote } from "../../core/errors.js";
import type { Call } from "../call.js";
import { S3Error } from "../errors.js";
import { dateOf, parseDate } from "../http/dates.js";
import type { S3Request } from "../http/request.js";
import { digestsOf } from "./digests.js";

const MAX_TRIES = 5;

export interface Conditions {
  readonly match?: string;
  readonly noneMatch?: string;
  readonly modifiedSinceMs?: number;
  readonly unmodifiedSinceMs?: number;
}

/** The request's conditions, or undefined if it has none. A date that cannot be parsed is ignored. */
export function conditionsIn(request: S3Request, prefix: "" | "x-amz-copy-source-" = ""): Conditions | undefined {
  const conditions = {
    match: request.header(`${prefix}if-match`),
    noneMatch: request.header(`${prefix}if-none-match`),
    modifiedSinceMs: parseDate(request.header(`${prefix}if-modified-since`)),
    unmodifiedSinceMs: parseDate(request.header(`${prefix}if-unmodified-since`)),
  };
  return Object.values(conditions).some((value) => value !== undefined) ? conditions : undefined;
}

/** Throws if the object is not the one that the caller expects. Otherwise says whether the caller has it already. */
export function isUnmodified(conditions: Conditions | undefined, entry: Entry): boolean {
  const { match, noneMatch, modifiedSinceMs = -Infinity, unmodifiedSinceMs = Infinity } = conditions ?? {};
  const modifiedMs = dateOf(entry.modifiedMs).getTime();
  if (match === undefined ? modifiedMs > unmodifiedSinceMs : !namesEtag(match, entry)) throw failed();
  return noneMatch === undefined ? modifiedMs <= modifiedSinceMs : namesEtag(noneMatch.replaceAll("W/", ""), entry);
}

/**
 * Checks the conditions of a write, a delete or a copy's source. Where a read would answer 304, these fail with 412.
 */
export function requireConditions(conditions: Conditions | undefined, entry: Entry): void {
  if (isUnmodified(conditions, entry)) throw failed();
}

/** Whether a header's list of ETags matches the entry. Clients send them with or without quotes. */
export function namesEtag(list: string, entry: Entry): boolean {
  const { etag } = digestsOf(entry);
  return list.split(",").some((tag) => ["*", etag, `"${etag}"`].includes(tag.trim()));
}

/**
 * Checks the conditions against the current object, and gives a precondition that fails the write if the object changes
 * meanwhile.
 */
export async function lookUpPrecondition(
  { files }: Pick<Call, "files">,
  path: string,
  conditions: Conditions | undefined,
): Promise<Precondition | undefined> {
  return conditions && preconditionFor(await files.find(path), path, conditions);
}

export function preconditionFor(
  entry: Entry | undefined,
  path: string,
  conditions: Conditions | undefined,
): Precondition | undefined {
  if (!conditions) return undefined;
  if (!entry && conditions.match !== undefined) throw noSuchKey(path);
  if (entry) requireConditions(conditions, entry);
  return { absent: !entry, revision: entry?.revision ?? 0n };
}

/** The write has not happened, because something changed after it was looked at. */
export function lostRace(error: unknown): boolean {
  return hasCode(error, "condition_failed") && !error.outcomeUnknown;
}

/** Repeats `attempt` after a lost race. Each attempt must look the object up again, and check the conditions afresh. */
export async function retryLostRaces<T>(attempt: () => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await attempt();
    } catch (error) {
      if (!lostRace(error)) throw error;
      if (tries === MAX_TRIES) throw new S3Error("SlowDown", "Other writes kept getting in first; try again.");
    }
  }
}

export function noSuchKey(path: string, headers?: OutgoingHttpHeaders): S3Error {
  return new S3Error("NoSuchKey", `There is no object at ${quote(path)}.`, headers);
}

function failed(): S3Error {
  return new S3Error("PreconditionFailed", "A condition of the request does not hold.");
}
