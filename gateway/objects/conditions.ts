// If-Match and its kin, in the order of RFC 7232: a condition on the ETag overrules the one on the date beside it.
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

/** Undefined if there are none. A date that cannot be read is none. */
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

/** For anything but a read. */
export function requireConditions(conditions: Conditions | undefined, entry: Entry): void {
  if (isUnmodified(conditions, entry)) throw failed();
}

/** Clients send an ETag with its quotes or without. */
export function namesEtag(list: string, entry: Entry): boolean {
  const { etag } = digestsOf(entry);
  return list.split(",").some((tag) => ["*", etag, `"${etag}"`].includes(tag.trim()));
}

/** Checks the conditions against what is there now, and gives the precondition that holds the write to that. */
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

/** Looks and writes again after a lost race. The new look either finds the conditions false, or pins afresh. */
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

export function noSuchKey(path: string): S3Error {
  return new S3Error("NoSuchKey", `There is no object at ${quote(path)}.`);
}

function failed(): S3Error {
  return new S3Error("PreconditionFailed", "A condition of the request does not hold.");
}
