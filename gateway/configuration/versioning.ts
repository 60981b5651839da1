// A bucket's versioning and object lock.
import { hasCode, quote } from "../../core/errors.js";
import { LONGEST_RETENTION_MS } from "../../core/limits.js";
import { type DefaultRetention, type Era, periodOf } from "../../core/versioning.js";
import { requireXmlBody } from "../body/payload.js";
import { requireBucket } from "../buckets/lookup.js";
import type { Call } from "../call.js";
import { notImplemented, S3Error } from "../errors.js";
import { malformed, type XmlElement } from "../http/xml.js";
import { folderOf } from "../names.js";
import { modeIn, powersOf, refuseIfLocked } from "../objects/locks.js";
import { beginChange } from "./documents.js";

export async function getBucketVersioning(call: Call): Promise<void> {
  const era = await currentEra(call);
  call.reply.xml("VersioningConfiguration", { Status: era && (era.state === "suspended" ? "Suspended" : "Enabled") });
}

export async function putBucketVersioning(call: Call): Promise<void> {
  await beginChange(call);
  const document = (await requireXmlBody(call, "VersioningConfiguration")).only("Status", "MfaDelete");
  const [status, mfa = "Disabled"] = ["Status", "MfaDelete"].map((name) => document.field(name)?.trim());
  if (mfa === "Enabled") throw notImplemented("MFA delete");
  if (status === undefined)
    throw new S3Error("IllegalVersioningConfigurationException", "The configuration needs a Status.");
  if ((status !== "Enabled" && status !== "Suspended") || mfa !== "Disabled")
    throw malformed("the Status is Enabled or Suspended, and MfaDelete is Disabled");
  await beginEra(call, { state: status === "Enabled" ? "enabled" : "suspended" });
}

export async function getObjectLockConfiguration(call: Call): Promise<void> {
  const { state, retention } = (await currentEra(call)) ?? {};
  if (state !== "locking")
    throw new S3Error("ObjectLockConfigurationNotFoundError", `The bucket ${quote(call.bucket)} has no object lock.`);
  const Rule = retention && { DefaultRetention: { Mode: retention.mode, [retention.unit]: retention.count } };
  call.reply.xml("ObjectLockConfiguration", { ObjectLockEnabled: "Enabled", Rule });
}

export async function putObjectLockConfiguration(call: Call): Promise<void> {
  await beginChange(call);
  const document = (await requireXmlBody(call, "ObjectLockConfiguration")).only("ObjectLockEnabled", "Rule");
  if (document.field("ObjectLockEnabled")?.trim() !== "Enabled") throw malformed("ObjectLockEnabled must be Enabled");
  const rule = document.one("Rule");
  await beginEra(call, { state: "locking", retention: rule && retentionIn(rule) });
}

function retentionIn(rule: XmlElement): DefaultRetention {
  const given = rule.only("DefaultRetention").one("DefaultRetention")?.only("Mode", "Days", "Years");
  const [days, years] = [given?.integer("Days"), given?.integer("Years")];
  if (!given || (days === undefined) === (years === undefined)) throw malformed("a Rule has either Days or Years");
  const retention = {
    mode: modeIn(given),
    count: days ?? years ?? 0,
    unit: days === undefined ? "Years" : "Days",
  } as const;
  if (retention.count < 1 || periodOf(retention) > LONGEST_RETENTION_MS)
    throw new S3Error("InvalidArgument", "A default retention is from one day to 100 years.");
  return retention;
}

async function currentEra(call: Call): Promise<Era | undefined> {
  await requireBucket(call);
  return (await call.settings()).eras.at(-1);
}

async function beginEra(call: Call, era: Omit<Era, "after">): Promise<void> {
  const refusal = await call.buckets
    .setVersioning(folderOf(call), era, powersOf(call).confined)
    .catch((error: unknown) => {
      throw hasCode(error, "condition_failed") ? new S3Error("InvalidBucketState", error.message) : error;
    });
  refuseIfLocked(refusal);
  call.reply.empty(200);
}
