import type { OutgoingHttpHeaders } from "node:http";
import { quote } from "../../core/errors.js";
import { concealed } from "../access/anonymous.js";
import type { Exchange } from "../call.js";
import { S3Error } from "../errors.js";
import { malformed, readXml, type XmlContent, type XmlElement } from "../http/xml.js";
import { isBucketName } from "../names.js";

const MAX_RULES = 100;
const METHODS = ["GET", "PUT", "POST", "DELETE", "HEAD"];
const VARY = "Origin, Access-Control-Request-Headers, Access-Control-Request-Method";

interface CorsRule extends XmlContent {
  readonly ID: string | undefined;
  readonly AllowedOrigin: string[];
  readonly AllowedMethod: string[];
  readonly AllowedHeader: string[];
  readonly ExposeHeader: string[];
  readonly MaxAgeSeconds: number | undefined;
}

export function corsRulesIn(document: XmlElement): CorsRule[] {
  const rules = document.only("CORSRule").all("CORSRule");
  if (rules.length === 0 || rules.length > MAX_RULES) throw malformed(`it must have 1 to ${MAX_RULES} rules`);
  return rules.map(ruleIn);
}

function ruleIn(rule: XmlElement): CorsRule {
  const lists = ["AllowedOrigin", "AllowedMethod", "AllowedHeader", "ExposeHeader"];
  rule.only("ID", "MaxAgeSeconds", ...lists);
  const [AllowedOrigin = [], AllowedMethod = [], AllowedHeader = [], ExposeHeader = []] = lists.map((name) =>
    rule.all(name).map(({ text }) => text.trim()),
  );
  if (AllowedOrigin.length === 0 || AllowedMethod.length === 0) throw malformed("a rule needs an origin and a method");
  function refuse(values: readonly string[], isWrong: (value: string) => boolean, problem: string): void {
    const wrong = values.find(isWrong);
    if (wrong !== undefined) throw new S3Error("InvalidRequest", `${quote(wrong.slice(0, 200))} ${problem}.`);
  }
  refuse(AllowedMethod, (method) => !METHODS.includes(method), `is none of the methods ${METHODS.join(", ")}`);
  refuse(
    [...AllowedOrigin, ...AllowedHeader],
    (pattern) => pattern.split("*").length > 2,
    "has more than one wildcard",
  );
  refuse(ExposeHeader, (name) => !/^[\w!#$%&'+.^`|~-]+$/.test(name), "cannot be exposed; name each header in full");
  const [ID, MaxAgeSeconds] = [rule.field("ID"), rule.integer("MaxAgeSeconds")];
  if ((ID?.length ?? 0) > 255 || (MaxAgeSeconds ?? 0) < 0) throw malformed("an ID is too long, or an age is negative");
  return { ID, AllowedOrigin, AllowedMethod, AllowedHeader, ExposeHeader, MaxAgeSeconds };
}

/** Lets a page of an allowed origin read the answer, be it an error. */
export async function allowOrigin(exchange: Exchange): Promise<void> {
  const { request, reply, bucket } = exchange;
  const origin = request.header("origin");
  if (origin === undefined || !isBucketName(bucket)) return;
  const rules = await rulesOf(exchange);
  const rule = rules.find((one) => allows(one, origin, request.method, []));
  if (rules.length > 0) reply.addHeaders({ vary: VARY, ...(rule && headersFor(rule, origin)) });
}

export async function answerPreflight(exchange: Exchange): Promise<void> {
  const { request, reply } = exchange;
  const [origin, method] = [request.header("origin"), request.header("access-control-request-method")];
  if (origin === undefined || method === undefined)
    throw new S3Error("BadRequest", "A preflight needs the headers Origin and Access-Control-Request-Method.");
  const names = (request.header("access-control-request-headers") ?? "").toLowerCase().match(/[^\s,]+/g) ?? [];
  const rules = isBucketName(exchange.bucket) ? await rulesOf(exchange) : [];
  const rule = rules.find((one) => allows(one, origin, method, names));
  if (!rule) throw new S3Error("AccessForbidden", "No CORS rule of the bucket allows this origin, method and headers.");
  reply.empty(200, {
    vary: VARY,
    ...headersFor(rule, origin),
    "access-control-allow-headers": names.join(", ") || undefined,
  });
}

async function rulesOf({ settings }: Exchange): Promise<CorsRule[]> {
  const { document } = await settings().catch((error: unknown) => {
    throw concealed(error);
  });
  const text = document("cors");
  return text ? corsRulesIn(readXml(text, "CORSConfiguration")) : [];
}

function allows(rule: CorsRule, origin: string, method: string, names: readonly string[]): boolean {
  return (
    rule.AllowedMethod.includes(method) &&
    rule.AllowedOrigin.some((pattern) => fits(pattern, origin)) &&
    names.every((name) => rule.AllowedHeader.some((pattern) => fits(pattern.toLowerCase(), name)))
  );
}

function fits(pattern: string, text: string): boolean {
  const [start = "", end] = pattern.split("*");
  if (end === undefined) return text === pattern;
  return text.length >= start.length + end.length && text.startsWith(start) && text.endsWith(end);
}

function headersFor(rule: CorsRule, origin: string): OutgoingHttpHeaders {
  const isOpen = rule.AllowedOrigin.includes("*");
  return {
    "access-control-allow-origin": isOpen ? "*" : origin,
    "access-control-allow-credentials": isOpen ? undefined : "true",
    "access-control-allow-methods": rule.AllowedMethod.join(", "),
    "access-control-expose-headers": rule.ExposeHeader.join(", ") || undefined,
    "access-control-max-age": rule.MaxAgeSeconds?.toString(),
  };
}
