// Lifecycle rules. The leader carries them out, and the gateway says when it will.
import { CairnError } from "./errors.js";
import { DAY_MS } from "./limits.js";
import type { Tags } from "./versioning.js";

export const MAX_RULES = 1000;

export interface Rule {
  readonly id: string;
  readonly disabled?: boolean;
  /** The prefix was given outside a filter, as in S3's older form. */
  readonly unfiltered?: boolean;
  readonly prefix?: string;
  readonly tags?: Tags;
  readonly largerThan?: number;
  readonly smallerThan?: number;

  readonly days?: number;
  readonly dateMs?: number;
  readonly loneMarkers?: boolean;
  readonly noncurrentDays?: number;
  readonly newerNoncurrent?: number;
  readonly abortDays?: number;
}

export interface Subject {
  /** Within the bucket. */
  readonly key: string;
  readonly size: number;
  readonly tags: Tags;
}

export function rulesFor(rules: readonly Rule[], { key, size, tags }: Subject): Rule[] {
  const hasTag = ([name, value]: Tags[number]): boolean => tags.some((tag) => tag[0] === name && tag[1] === value);
  return rules.filter(
    ({ disabled, prefix = "", tags: wanted = [], largerThan = -1, smallerThan = Infinity }) =>
      !disabled && key.startsWith(prefix) && size > largerThan && size < smallerThan && wanted.every(hasTag),
  );
}

/** As in S3, it is rounded up to a midnight of UTC. */
export function daysAfter(sinceMs: number, days: number, dayMs = DAY_MS): number {
  return (Math.ceil(sinceMs / dayMs) + days) * dayMs;
}

export function parseRules(json: string): Rule[] {
  let rules: unknown;
  try {
    rules = JSON.parse(json);
  } catch {
    rules = undefined;
  }
  if (Array.isArray(rules) && rules.length <= MAX_RULES && rules.every(isRule)) return rules;
  throw new CairnError("invalid", "These are no lifecycle rules.");
}

function isRule(value: unknown): value is Rule {
  const { id, prefix = "", tags = [], ...rest } = { ...(value as Record<string, unknown>) };
  const isText = (text: unknown): boolean => typeof text === "string";
  const isField = ([name, field]: [string, unknown]): boolean =>
    ["disabled", "unfiltered", "loneMarkers"].includes(name)
      ? typeof field === "boolean"
      : Number.isSafeInteger(field) && (field as number) >= (/days/i.test(name) ? 1 : 0);
  return (
    isText(id) &&
    isText(prefix) &&
    Array.isArray(tags) &&
    tags.every((tag) => Array.isArray(tag) && tag.length === 2 && tag.every(isText)) &&
    Object.entries(rest).every(isField)
  );
}
