// Lifecycle rules as S3 writes them. The leader carries them out.
import { randomUUID } from "node:crypto";
import { quote } from "../../core/errors.js";
import { MAX_RULES, type Rule } from "../../core/lifecycle.js";
import { DAY_MS } from "../../core/limits.js";
import { notImplemented, S3Error } from "../errors.js";
import { parseIsoDate } from "../http/dates.js";
import { malformed, type XmlContent, type XmlElement } from "../http/xml.js";
import { tagsIn } from "../objects/tags.js";

const MAX_DAYS = 365_000;
const MAX_NEWER_VERSIONS = 100;
const TESTS = ["Prefix", "Tag", "ObjectSizeGreaterThan", "ObjectSizeLessThan"];
const ACTIONS = ["Expiration", "NoncurrentVersionExpiration", "AbortIncompleteMultipartUpload"];

export function rulesIn(document: XmlElement): Rule[] {
  const rules = document.only("Rule").all("Rule");
  if (rules.length === 0 || rules.length > MAX_RULES) throw malformed(`it must have 1 to ${MAX_RULES} rules`);
  const parsed = rules.map(ruleIn);
  if (new Set(parsed.map(({ id }) => id)).size < parsed.length) throw invalid("Two rules have the same ID.");
  return parsed;
}

function ruleIn(rule: XmlElement): Rule {
  if (rule.children.some(({ name }) => name.endsWith("Transition")))
    throw notImplemented("transitions, since it has one storage class");
  rule.only("ID", "Status", "Prefix", "Filter", ...ACTIONS);
  const [id, status] = [rule.field("ID") || randomUUID().slice(0, 13), rule.field("Status")?.trim()];
  if (id.length > 255) throw invalid("A rule's ID has at most 255 characters.");
  if (status !== "Enabled" && status !== "Disabled") throw malformed("a rule's Status is Enabled or Disabled");
  const [expiration, noncurrent, abort] = ACTIONS.map((name) => rule.one(name));
  if (!expiration && !noncurrent && !abort) throw new S3Error("InvalidRequest", `The rule ${quote(id)} has no action.`);
  const parsed: Rule = {
    ...{ id, disabled: status === "Disabled" || undefined },
    ...filterIn(rule),
    ...(expiration && expirationIn(expiration)),
    ...(noncurrent && noncurrentIn(noncurrent)),
    abortDays: abort && countIn(abort.only("DaysAfterInitiation"), "DaysAfterInitiation"),
  };
  const looksAtObjects = parsed.tags !== undefined || (parsed.largerThan ?? parsed.smallerThan) !== undefined;
  if (looksAtObjects && (abort || parsed.loneMarkers !== undefined))
    throw new S3Error(
      "InvalidRequest",
      "A rule for unfinished uploads or delete markers cannot filter by tag or size.",
    );
  return parsed;
}

function filterIn(rule: XmlElement): Partial<Rule> {
  const [filter, prefix] = [rule.one("Filter"), rule.field("Prefix")];
  if ((filter === undefined) === (prefix === undefined)) throw malformed("a rule has either a Filter or a Prefix");
  if (!filter) return { prefix, unfiltered: true };
  if (filter.only("And", ...TESTS).children.length > 1) throw malformed("a Filter has one test, or several in And");
  const tests = filter.one("And")?.only(...TESTS) ?? filter;
  const tags = tagsIn(tests);
  const [largerThan, smallerThan] = [tests.integer("ObjectSizeGreaterThan"), tests.integer("ObjectSizeLessThan")];
  if ((largerThan ?? 0) < 0 || (smallerThan ?? Infinity) <= (largerThan ?? 0))
    throw invalid("ObjectSizeLessThan must be above ObjectSizeGreaterThan, and neither can be negative.");
  return { prefix: tests.field("Prefix"), tags: tags.length > 0 ? tags : undefined, largerThan, smallerThan };
}

function expirationIn(expiration: XmlElement): Partial<Rule> {
  if (expiration.only("Days", "Date", "ExpiredObjectDeleteMarker").children.length !== 1)
    throw malformed("an Expiration has one of Days, Date and ExpiredObjectDeleteMarker");
  if (expiration.one("Days")) return { days: countIn(expiration, "Days") };
  const date = expiration.field("Date");
  if (date === undefined) return { loneMarkers: expiration.boolean("ExpiredObjectDeleteMarker") };
  const dateMs = parseIsoDate(date.trim());
  if (dateMs === undefined || dateMs < 0 || dateMs % DAY_MS !== 0)
    throw invalid("A Date must be a midnight of UTC, such as 2030-01-31T00:00:00Z.");
  return { dateMs };
}

function noncurrentIn(action: XmlElement): Partial<Rule> {
  const newer = action.only("NoncurrentDays", "NewerNoncurrentVersions").one("NewerNoncurrentVersions");
  const newerNoncurrent = newer && countIn(action, newer.name, MAX_NEWER_VERSIONS);
  return { noncurrentDays: countIn(action, "NoncurrentDays"), newerNoncurrent };
}

function countIn(action: XmlElement, name: string, most = MAX_DAYS): number {
  const count = action.integer(name);
  if (count === undefined) throw malformed(`${action.name} needs ${name}`);
  if (count < 1 || count > most) throw invalid(`${name} must be from 1 to ${most}.`);
  return count;
}

function invalid(message: string): S3Error {
  return new S3Error("InvalidArgument", message);
}

export function rulesAsXml(rules: readonly Rule[]): XmlContent {
  return { Rule: rules.map(ruleAsXml) };
}

function ruleAsXml(rule: Rule): XmlContent {
  const { prefix, tags = [], largerThan, smallerThan, days, dateMs, loneMarkers, noncurrentDays, abortDays } = rule;
  const tests = {
    Prefix: prefix,
    Tag: tags.map(([Key, Value]) => ({ Key, Value })),
    ObjectSizeGreaterThan: largerThan,
    ObjectSizeLessThan: smallerThan,
  };
  const count = tags.length + [prefix, largerThan, smallerThan].filter((test) => test !== undefined).length;
  const date = dateMs === undefined ? undefined : new Date(dateMs).toISOString();
  return {
    ID: rule.id,
    ...(rule.unfiltered ? { Prefix: prefix } : { Filter: count > 1 ? { And: tests } : tests }),
    Status: rule.disabled ? "Disabled" : "Enabled",
    Expiration:
      (days ?? date ?? loneMarkers) === undefined
        ? undefined
        : { Date: date, Days: days, ExpiredObjectDeleteMarker: loneMarkers },
    NoncurrentVersionExpiration: noncurrentDays && {
      NoncurrentDays: noncurrentDays,
      NewerNoncurrentVersions: rule.newerNoncurrent,
    },
    AbortIncompleteMultipartUpload: abortDays && { DaysAfterInitiation: abortDays },
  };
}
