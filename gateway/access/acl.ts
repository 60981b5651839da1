// An ACL is either private or public-read. There is one owner, and keys have their own rights.
import { quote } from "../../core/errors.js";
import { readXmlBody } from "../body/payload.js";
import { type Call, OWNER } from "../call.js";
import { notImplemented, S3Error } from "../errors.js";
import { PRIVATE_ACLS } from "../features.js";
import type { XmlContent, XmlElement } from "../http/xml.js";
import { blockOf, refuseIfBlocked } from "./public-block.js";

const EVERYONE = "http://acs.amazonaws.com/groups/global/AllUsers";
const PERMISSIONS = ["FULL_CONTROL", "READ", "WRITE", "READ_ACP", "WRITE_ACP"];

/** Whether `x-amz-acl` asks for public reads. It refuses them where they are blocked. */
export async function isPublicInHeader(call: Call): Promise<boolean> {
  const canned = call.request.header("x-amz-acl") ?? "";
  if (PRIVATE_ACLS.test(canned)) return false;
  if (/^(public-read-write|authenticated-read|aws-exec-read|log-delivery-write)$/.test(canned))
    throw notImplemented(`the ACL ${quote(canned)}; it has private and public-read`);
  if (canned !== "public-read")
    throw new S3Error("InvalidArgument", `${quote(canned.slice(0, 100))} is no canned ACL.`);
  await refuseIfBlocked(call, "BlockPublicAcls");
  return true;
}

/** For a call that sets an ACL, by its header or by its body. */
export async function isPublicInRequest(call: Call): Promise<boolean> {
  const document = await readXmlBody(call, "AccessControlPolicy");
  const isCanned = call.request.headers.has("x-amz-acl");
  if (document && isCanned)
    throw new S3Error("UnexpectedContent", "An ACL comes in x-amz-acl or in the body, not in both.");
  if (!document && !isCanned) throw new S3Error("MissingSecurityHeader", "The request has no x-amz-acl, and no body.");
  if (!document) return isPublicInHeader(call);
  const list = document.only("Owner", "AccessControlList").one("AccessControlList");
  if (!list) throw new S3Error("MalformedACLError", "The ACL has no AccessControlList.");
  const grants = list.only("Grant").all("Grant");
  const isPublic = grants.map(isPublicGrant).includes(true);
  const owner = document.one("Owner")?.field("ID")?.trim() ?? OWNER.ID;
  if (owner !== OWNER.ID || !grants.some((grant) => grant.field("Permission")?.trim() === "FULL_CONTROL"))
    throw notImplemented(`an ACL in which the owner, ${quote(OWNER.ID)}, lacks FULL_CONTROL`);
  if (isPublic) await refuseIfBlocked(call, "BlockPublicAcls");
  return isPublic;
}

function isPublicGrant(grant: XmlElement): boolean {
  const [grantee, permission = ""] = [grant.one("Grantee"), grant.field("Permission")?.trim()];
  if (!grantee || !PERMISSIONS.includes(permission))
    throw new S3Error("MalformedACLError", "A grant needs a Grantee and a Permission.");
  const [id, uri, email] = ["ID", "URI", "EmailAddress"].map((name) => grantee.field(name)?.trim());
  if (id === OWNER.ID && !uri && !email) return false;
  if (uri === EVERYONE && permission === "READ" && !id && !email) return true;
  throw notImplemented("grants other than the owner's, and READ for all users");
}

/** As in S3, it shows what is in force. */
export async function replyWithAcl(call: Call, isPublic: boolean): Promise<void> {
  const grant = (type: string, who: XmlContent, Permission: string): XmlContent => ({
    Grantee: { "@_xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance", "@_xsi:type": type, ...who },
    Permission,
  });
  const Grant = [grant("CanonicalUser", OWNER, "FULL_CONTROL")];
  if (isPublic && !(await blockOf(call)).IgnorePublicAcls) Grant.push(grant("Group", { URI: EVERYONE }, "READ"));
  call.reply.xml("AccessControlPolicy", { Owner: OWNER, AccessControlList: { Grant } });
}
