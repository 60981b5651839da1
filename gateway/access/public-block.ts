import type { Exchange } from "../call.js";
import { S3Error } from "../errors.js";
import { readXml, writeXml, type XmlElement } from "../http/xml.js";

const SWITCHES = ["BlockPublicAcls", "IgnorePublicAcls", "BlockPublicPolicy", "RestrictPublicBuckets"] as const;

export type PublicBlock = Record<(typeof SWITCHES)[number], boolean>;

export const WITHOUT_ACLS = writeXml("PublicAccessBlockConfiguration", {
  ...{ BlockPublicAcls: true, IgnorePublicAcls: true, BlockPublicPolicy: false, RestrictPublicBuckets: false },
});

export function blockIn(document: XmlElement): PublicBlock {
  document.only(...SWITCHES);
  return Object.fromEntries(SWITCHES.map((name) => [name, document.boolean(name) ?? false])) as PublicBlock;
}

/** The bucket's own, unless the gateway forbids all public access. */
export async function blockOf({ settings, forbidsPublic }: Exchange): Promise<PublicBlock> {
  const text = forbidsPublic ? undefined : (await settings()).document("public-access-block");
  if (text) return blockIn(readXml(text, "PublicAccessBlockConfiguration"));
  return Object.fromEntries(SWITCHES.map((name) => [name, forbidsPublic])) as PublicBlock;
}

export async function refuseIfBlocked(
  exchange: Exchange,
  name: "BlockPublicAcls" | "BlockPublicPolicy",
): Promise<void> {
  if (!(await blockOf(exchange))[name]) return;
  const cause = exchange.forbidsPublic ? "the gateway runs with --forbid-public" : `the bucket has ${name} on`;
  throw new S3Error("AccessDenied", `Nothing can be made public, since ${cause}.`);
}
