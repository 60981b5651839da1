// Versions, locks, lifecycle rules, tags, browsers and public access, as real clients drive them.
import assert from "node:assert/strict";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { eventually } from "../support/wait.js";
import { makeTree, save, settingsOf, shellIn, versionIn } from "./shell.js";

const BOTO3_SCRIPT = fileURLToPath(new URL("features.py", import.meta.url));

/** A shell with awscli's settings, in which `api` is `aws s3api`. */
function withAwscli(rig, more = "") {
  const preamble = settingsOf("awscli", rig).replace(
    /^aws (.*) s3 mb .*/m,
    'api() { aws $1 --output text s3api "$$@"; }',
  );
  return shellIn(rig.home, `${preamble}\nexport AWS_MAX_ATTEMPTS=1\n${more}`);
}

export async function boto3(rig) {
  const printed = await withAwscli(rig)(`python3 ${BOTO3_SCRIPT} http://${rig.gateway.address}`);
  return `${versionIn(printed)}; every feature, signed with Version 4 and with Version 2, and its default links and forms`;
}

export async function awscliFeatures(rig) {
  const sh = withAwscli(rig);
  const on = async (call, rest = "") => (await sh(`api ${call} --bucket vault ${rest} 2>&1 || echo refused`)).trim();
  const isPublic = async (key) => (await fetch(`http://${rig.gateway.address}/vault/${key}`)).ok;
  async function roundTrip(name, flag, value, expected) {
    assert.equal(await on(`put-${name}`, `--${flag} '${JSON.stringify(value)}'`), "");
    assert.match(await on(`get-${name}`), expected);
  }
  await save(join(rig.home, "file"), "text");
  await on("create-bucket");
  await roundTrip("bucket-versioning", "versioning-configuration", { Status: "Enabled" }, /^Enabled/);
  const Rule = { DefaultRetention: { Mode: "GOVERNANCE", Days: 1 } };
  await roundTrip(
    "object-lock-configuration",
    "object-lock-configuration",
    { ObjectLockEnabled: "Enabled", Rule },
    /GOVERNANCE/,
  );
  await roundTrip("bucket-tagging", "tagging", { TagSet: [{ Key: "team", Value: "ours" }] }, /ours/);
  await roundTrip(
    "bucket-cors",
    "cors-configuration",
    { CORSRules: [{ AllowedOrigins: ["*"], AllowedMethods: ["GET"] }] },
    /GET/,
  );

  const id = await on("put-object", "--key a --body file --tagging tmp=yes --acl public-read --query VersionId");
  const version = `--key a --version-id ${id}`;
  assert(await isPublic("a"));
  await on("put-object-acl", "--key a --acl private");
  assert(!(await isPublic("a")));
  const Statement = { Effect: "Allow", Principal: "*", Action: "s3:GetObject", Resource: "arn:aws:s3:::vault/*" };
  await roundTrip("bucket-policy", "policy", { Statement }, /s3:GetObject/);
  assert(await isPublic("a"));
  await roundTrip("public-access-block", "public-access-block-configuration", { RestrictPublicBuckets: true }, /True/);
  assert(!(await isPublic("a")));

  const expiring = {
    Status: "Enabled",
    Filter: { Tag: { Key: "tmp", Value: "yes" } },
    Expiration: { Date: "2020-01-01" },
  };
  await roundTrip("bucket-lifecycle-configuration", "lifecycle-configuration", { Rules: [expiring] }, /2020-01-01/);
  await eventually(async () => /DELETEMARKERS/.test(await on("list-object-versions")));
  assert.match(await on("get-object-tagging", version), /tmp\tyes/);
  assert.match(await on("delete-object", version), /AccessDenied/);
  await on("put-object-retention", `${version} --retention Mode=GOVERNANCE,RetainUntilDate=2090-01-01T00:00:00`);
  assert.match(await on("get-object-retention", version), /2090/);
  await on("put-object-legal-hold", `${version} --legal-hold Status=ON`);
  assert.match(await on("delete-object", `${version} --bypass-governance-retention`), /legal hold/);
  await on("put-object-legal-hold", `${version} --legal-hold Status=OFF`);
  assert.equal(await on("delete-object", `${version} --bypass-governance-retention`), id);
  return `${versionIn(await sh("aws --version"))}; versions, locks, lifecycle, tags, CORS, ACLs, a policy and its block`;
}

export async function rcloneVersions(rig) {
  await save(join(rig.home, ".config/rclone/rclone.conf"), settingsOf("rclone", rig));
  const sh = shellIn(rig.home, "export RCLONE_RETRIES=1 RCLONE_LOW_LEVEL_RETRIES=1 TZ=UTC");
  await sh(`
    rclone mkdir cairn:past; rclone backend versioning cairn:past Enabled
    mkdir tree; echo one > tree/changed; echo gone > tree/deleted; rclone sync tree cairn:past; cp -a tree then`);
  const then = new Date().toISOString();
  await sh("echo second > tree/changed; rm tree/deleted; echo new > tree/added; rclone sync tree cairn:past");
  const names = await sh("rclone lsf --s3-versions cairn:past");
  assert.match(names, /^added\nchanged\nchanged-v[\d-]+\ndeleted-v[\d-]+\n$/);
  assert.equal(await sh(`rclone cat --s3-versions cairn:past/${/changed-v\S+/.exec(names)[0]}`), "one\n");
  await sh(`rclone copy --s3-version-at ${then} cairn:past back; diff -r then back`);
  await sh("rclone backend cleanup-hidden cairn:past");
  assert.equal(await sh("rclone lsf --s3-versions cairn:past"), "added\nchanged\n");
  await sh("rclone purge cairn:past");
  assert.equal(await sh("rclone lsf cairn:"), "");
  return `${versionIn(await sh("rclone version"))}; --s3-versions, --s3-version-at, cleanup-hidden, purge`;
}

/** The bucket is set up, and the repository recovered, as the manual says. */
export async function resticLocked(rig) {
  await makeTree(rig.home);
  await save(join(rig.home, ".config/rclone/rclone.conf"), settingsOf("rclone", rig));
  const sh = withAwscli(
    rig,
    `export RESTIC_PASSWORD=password\n${settingsOf("restic", rig).replace("restic init", "")}`,
  );
  await sh(`${settingsOf("A locked bucket for backups", rig)}\nrestic init; restic backup tree`);
  const before = new Date().toISOString();
  const everything = `--query '{Objects: [Versions, DeleteMarkers][][].{Key: Key, VersionId: VersionId}}' --output json`;
  const outcome = await sh(`
    echo ransom | rclone rcat cairn:backups/config; rclone delete cairn:backups
    api list-object-versions --bucket backups ${everything} > all.json
    api delete-objects --bucket backups --bypass-governance-retention --delete file://all.json
    rclone delete cairn:backups
    api put-bucket-versioning --bucket backups --versioning-configuration Status=Suspended 2>&1 || true
    api delete-bucket --bucket backups 2>&1 || true
    restic snapshots 2>&1 || true`);
  assert.match(outcome, /AccessDenied.*InvalidBucketState.*BucketNotEmpty.*unable to open config/s);
  assert.equal((await rig.cluster.cli(["purge", "-r", "/backups"])).code, 0);

  await sh(settingsOf("Recovering it", rig).replace("2030-01-31T14:00:00Z", before));
  const recovered = `restic -r s3:http://${rig.gateway.address}/recovered`;
  assert.match(await sh(`${recovered} check --read-data`), /no errors were found/);
  await sh(`${recovered} restore latest --target back; diff -r tree back/tree`);
  return "a repository is recovered after a read-write key and a purge have tried to delete all of it";
}
