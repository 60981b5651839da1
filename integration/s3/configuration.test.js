// Tags, lifecycle rules and public access.
import test from "ava";
import { send } from "../support/raw-s3.js";
import { outcome, shareGateway, textOf, uploadParts } from "../support/s3.js";
import { eventually } from "../support/wait.js";

await shareGateway(test);

const DAY_MS = 86_400_000;
const tagsOf = (pairs) => ({ TagSet: Object.entries(pairs).map(([Key, Value]) => ({ Key, Value })) });
const numbered = (count) => Object.fromEntries(Array.from({ length: count }, (_, index) => [`k${index}`, ""]));

async function unsigned({ context: { gateway, Bucket } }, path, options) {
  const response = await fetch(`http://${gateway}/${Bucket}${path}`, options);
  return `${response.status} ${/<Error><Code>(\w+)/.exec(await response.text())?.[1] ?? ""}`.trim();
}

test.serial("tags change nothing else, and belong to one version", async (t) => {
  const { s3, cairn, Bucket } = t.context;
  const object = { Bucket, Key: "key" };
  const tags = async (Key) => ({ TagSet: (await s3.getObjectTagging({ Bucket, Key })).TagSet });
  await s3.putObject({ ...object, Body: "one", Tagging: "a=1&b+c=%C3%A9&empty" });
  t.deepEqual(await tags("key"), tagsOf({ a: "1", "b c": "é", empty: "" }));
  const [before, file] = [await s3.headObject(object), await cairn.stat(`/${Bucket}/key`)];
  await s3.putObjectTagging({ ...object, Tagging: tagsOf({ z: "2", 1: "x" }) });
  t.like(await s3.headObject(object), { ETag: before.ETag, LastModified: before.LastModified, TagCount: 2 });
  t.like(await cairn.history(`/${Bucket}/key`), [{ revision: file.revision, tags: { z: "2", 1: "x" } }]);

  await s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/key` });
  await s3.copyObject({ Bucket, Key: "new", CopySource: `${Bucket}/key`, TaggingDirective: "REPLACE", Tagging: "n=1" });
  await s3.completeMultipartUpload(await uploadParts(s3, { Bucket, Key: "parts", Tagging: "p=1" }, ["part"]));
  t.deepEqual(await Promise.all(["copy", "new", "parts"].map(tags)), [
    await tags("key"),
    ...[{ n: "1" }, { p: "1" }].map(tagsOf),
  ]);
  await s3.deleteObjectTagging({ Bucket, Key: "copy" });
  await s3.putObject({ ...object, Body: "two" });
  t.deepEqual(await Promise.all(["copy", "key"].map(tags)), [tagsOf({}), tagsOf({})]);

  const longest = Object.fromEntries(Object.keys(numbered(10)).map((key) => [key.padEnd(128, "k"), "v".repeat(256)]));
  for (const [pairs, expected] of [
    [longest, "ok"],
    [numbered(11), "400 BadRequest"],
    ...[{ "": "v" }, { ["k".repeat(129)]: "" }, { k: "v".repeat(257) }, { "aws:k": "" }, { k: "<" }].map((one) => [
      one,
      "400 InvalidTag",
    ]),
  ])
    t.is(await outcome(s3.putObjectTagging({ ...object, Tagging: tagsOf(pairs) })), expected);
  t.is(await outcome(s3.putObject({ ...object, Body: "three", Tagging: "a=1&a=2" })), "400 InvalidArgument");
  t.is(await outcome(s3.putObjectTagging({ Bucket, Key: "none", Tagging: tagsOf({}) })), "404 NoSuchKey");
  t.is(await textOf(s3, object), "two");

  t.is(await outcome(s3.getBucketTagging({ Bucket })), "404 NoSuchTagSet");
  t.is(await outcome(s3.putBucketTagging({ Bucket, Tagging: tagsOf(numbered(51)) })), "400 BadRequest");
  await s3.putBucketTagging({ Bucket, Tagging: tagsOf(numbered(50)) });
  t.like(await s3.getBucketTagging({ Bucket }), tagsOf(numbered(50)));
  await s3.deleteBucketTagging({ Bucket });
  t.is(await outcome(s3.getBucketTagging({ Bucket })), "404 NoSuchTagSet");
});

test.serial("lifecycle rules come back as they were set, or are refused", async (t) => {
  const { s3, Bucket } = t.context;
  const set = (Rules) => outcome(s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } }));
  const rule = { ID: "r", Status: "Enabled", Filter: {}, Expiration: { Days: 1 } };
  t.is(await outcome(s3.getBucketLifecycleConfiguration({ Bucket })), "404 NoSuchLifecycleConfiguration");
  t.is(
    await set(
      Array.from({ length: 500 }, (_, index) => ({ ...rule, ID: `rule ${index}`, Filter: { Prefix: `${index}/` } })),
    ),
    "ok",
  );
  const { TagSet: Tags } = tagsOf({ a: "1", b: "2" });
  const rules = [
    { ID: "old form", Status: "Disabled", Prefix: "logs/", Expiration: { Date: new Date("2040-01-01") } },
    { ...rule, ID: "and", Filter: { And: { Prefix: "a/", Tags, ObjectSizeGreaterThan: 0, ObjectSizeLessThan: 9 } } },
    {
      ...rule,
      ID: "tag",
      Filter: { Tag: Tags[0] },
      NoncurrentVersionExpiration: { NoncurrentDays: 2, NewerNoncurrentVersions: 3 },
    },
    {
      ...rule,
      Expiration: { ExpiredObjectDeleteMarker: true },
      AbortIncompleteMultipartUpload: { DaysAfterInitiation: 4 },
    },
  ];
  t.is(await set(rules), "ok");
  for (const [wrong, expected] of [
    [{ Transitions: [{ Days: 30, StorageClass: "GLACIER" }] }, "501 NotImplemented"],
    [{ NoncurrentVersionTransitions: [{ NoncurrentDays: 30, StorageClass: "GLACIER" }] }, "501 NotImplemented"],
    [{ Status: "enabled" }, "400 MalformedXML"],
    [{ Prefix: "a" }, "400 MalformedXML"],
    [{ Filter: undefined }, "400 MalformedXML"],
    [{ Filter: { Prefix: "a", Tag: Tags[0] } }, "400 MalformedXML"],
    [{ Expiration: { Days: 1, ExpiredObjectDeleteMarker: true } }, "400 MalformedXML"],
    [{ Expiration: { Days: 0 } }, "400 InvalidArgument"],
    [{ Expiration: { Date: new Date("2040-01-01T01:00Z") } }, "400 InvalidArgument"],
    [{ ID: "x".repeat(256) }, "400 InvalidArgument"],
    [{ Expiration: undefined }, "400 InvalidRequest"],
    [{ Filter: { Tag: Tags[0] }, AbortIncompleteMultipartUpload: { DaysAfterInitiation: 1 } }, "400 InvalidRequest"],
  ])
    t.is(await set([{ ...rule, ...wrong }]), expected, JSON.stringify(wrong));
  t.is(await set([rule, rule]), "400 InvalidArgument");
  for (const mistyped of ["<Prefx>tmp/</Prefx>", "tmp/"]) {
    const fields = `<Status>Enabled</Status><Filter>${mistyped}</Filter><Expiration><Days>1</Days></Expiration>`;
    const body = `<LifecycleConfiguration><Rule>${fields}</Rule></LifecycleConfiguration>`;
    t.is((await send(t.context.gateway, "PUT", `/${Bucket}?lifecycle`, { body })).outcome, "400 MalformedXML");
  }
  t.deepEqual((await s3.getBucketLifecycleConfiguration({ Bucket })).Rules, rules);
});

test.serial("rules are announced and carried out, on what their filters take", async (t) => {
  const { s3, cairn, Bucket } = t.context;
  const [Status, past] = ["Enabled", { Date: new Date("2020-01-01") }];
  const Rules = [
    {
      ID: "in 2 days",
      Status,
      Filter: { Prefix: "soon" },
      Expiration: { Days: 2 },
      AbortIncompleteMultipartUpload: { DaysAfterInitiation: 1 },
    },
    { ID: "later", Status, Filter: {}, Expiration: { Days: 9 } },
    { ID: "off", Status: "Disabled", Filter: {}, Expiration: past },
    { ID: "tag", Status, Filter: { Tag: { Key: "tmp", Value: "yes" } }, Expiration: past },
    { ID: "large", Status, Filter: { And: { Prefix: "x", ObjectSizeGreaterThan: 3 } }, Expiration: past },
  ];
  await s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } });
  const dayAfter = (days) =>
    [Date.now(), Date.now() - 60_000].map((timeMs) => (Math.ceil(timeMs / DAY_MS) + days) * DAY_MS);
  const object = { Bucket, Key: "soon" };
  for (const { Expiration } of [await s3.putObject({ ...object, Body: "x" }), await s3.headObject(object)]) {
    const [, date, id] = /^expiry-date="(.*)", rule-id="(.*)"$/.exec(Expiration);
    t.true(dayAfter(2).includes(Date.parse(date)) && id === "in%202%20days", Expiration);
  }
  t.true(dayAfter(1).includes(Number((await s3.createMultipartUpload(object)).AbortDate)));
  for (const [Key, Body, Tagging] of [
    ["other tag", "x", "tmp=no"],
    ["x3", "123"],
    ["y4", "1234"],
    ["z tag", "x", "tmp=yes"],
  ])
    await s3.putObject({ Bucket, Key, Body, Tagging });
  await cairn.create(`/${Bucket}/x4`, "1234");
  const keys = async () => (await s3.listObjectsV2({ Bucket })).Contents.map(({ Key }) => Key);
  await eventually(async () => (await keys()).length <= 4);
  t.deepEqual(await keys(), ["other tag", "soon", "x3", "y4"]);
});

test.serial("an ACL makes one version or one listing public, and nothing else", async (t) => {
  const { s3, cairn, Bucket } = t.context;
  const object = { Bucket, Key: "open" };
  await s3.putObject({ ...object, Body: "x", ACL: "public-read" });
  await s3.putObject({ Bucket, Key: "private", Body: "x" });
  await s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/open` });
  await cairn.copy(`/${Bucket}/open`, `/${Bucket}/native`);
  t.is(await unsigned(t, "/open"), "200");
  t.is(await unsigned(t, "/open", { headers: { "if-match": "other" } }), "412 PreconditionFailed");
  t.is(await unsigned(t, "/open?response-content-type=text/html"), "400 InvalidRequest");
  const closed = [
    "/private",
    "/copy",
    "/native",
    "/none",
    "",
    "?versions",
    "?uploads",
    "/open?acl",
    "/open?tagging",
    "/open?bad",
  ];
  for (const path of [...closed, "/private?partNumber=9", "/private?versionId=x", "-missing/key"])
    t.is(await unsigned(t, path), "403 AccessDenied", path);
  t.is(await unsigned(t, "/private", { headers: { "if-none-match": "*" } }), "403 AccessDenied");
  for (const method of ["PUT", "DELETE", "POST"]) t.is(await unsigned(t, "/open", { method }), "403 AccessDenied");

  const { Owner, Grants } = await s3.getObjectAcl(object);
  t.deepEqual(
    Grants.map(({ Grantee, Permission }) => `${Grantee.Type} ${Permission}`),
    ["CanonicalUser FULL_CONTROL", "Group READ"],
  );
  const grant = (given) => outcome(s3.putObjectAcl({ ...object, AccessControlPolicy: { Owner, Grants: given } }));
  t.is(await grant([{ ...Grants[1], Permission: "WRITE" }]), "501 NotImplemented");
  t.is(await grant([{ Grantee: { Type: "CanonicalUser", ID: "other" }, Permission: "READ" }]), "501 NotImplemented");
  t.is(await outcome(s3.putObjectAcl({ ...object, ACL: "public" })), "400 InvalidArgument");
  t.deepEqual([await grant(Grants.slice(0, 1)), await unsigned(t, "/open")], ["ok", "403 AccessDenied"]);
  t.deepEqual([await grant(Grants), await unsigned(t, "/open")], ["ok", "200"]);
  await cairn.append(`/${Bucket}/open`, "a secret");
  t.is(await unsigned(t, "/open"), "403 AccessDenied");

  t.is(await grant(Grants.slice(1)), "501 NotImplemented");
  await s3.createBucket({ Bucket: "enforced", ObjectOwnership: "BucketOwnerEnforced" });
  t.is(
    await outcome(s3.putObject({ Bucket: "enforced", Key: "k", Body: "x", ACL: "public-read" })),
    "403 AccessDenied",
  );

  await s3.putBucketAcl({ Bucket, ACL: "public-read" });
  t.is((await s3.getBucketAcl({ Bucket })).Grants.length, 2);
  t.deepEqual(await Promise.all(["", "/private", "/none"].map((path) => unsigned(t, path))), [
    "200",
    "403 AccessDenied",
    "404 NoSuchKey",
  ]);
  await s3.putBucketAcl({ Bucket, ACL: "private" });
  t.is(await unsigned(t, ""), "403 AccessDenied");
});

test.serial("a policy opens reads and listings under a prefix, unless it is blocked or its bucket goes", async (t) => {
  const { s3, cairn, Bucket } = t.context;
  const arn = `arn:aws:s3:::${Bucket}`;
  const reads = { Effect: "Allow", Principal: "*", Action: "s3:GetObject", Resource: `${arn}/pub/*` };
  const lists = {
    ...reads,
    Action: ["s3:ListBucket"],
    Resource: arn,
    Condition: { StringLike: { "s3:prefix": "pub/*" } },
  };
  const textFor = (...Statement) => JSON.stringify({ Version: "2012-10-17", Statement }, null, 1);
  const set = (Policy) => outcome(s3.putBucketPolicy({ Bucket, Policy }));
  for (const Key of ["pub/a", "public"]) await s3.putObject({ Bucket, Key, Body: "x" });
  await s3.putObject({ Bucket, Key: "acl", Body: "x", ACL: "public-read" });
  t.is(await outcome(s3.getBucketPolicy({ Bucket })), "404 NoSuchBucketPolicy");
  t.is(await set(textFor(reads, lists)), "ok");
  for (const [wrong, expected] of [
    [{ Effect: "Deny" }, 501],
    [{ Action: "s3:*" }, 501],
    [{ Action: ["s3:GetObject", "s3:PutObject"] }, 501],
    [{ Principal: { AWS: "arn:aws:iam::1:root" } }, 501],
    [{ NotResource: `${arn}/pub/x` }, 501],
    [{ Condition: { IpAddress: { "aws:SourceIp": "192.0.2.0/24" } } }, 501],
    [{ Resource: `${arn}/*/a` }, 501],
    [{ Resource: `${arn}/\${aws:username}/*` }, 501],
    [{ Condition: lists.Condition }, 400],
    [{ Conditon: {} }, 400],
    [{ Resource: arn }, 400],
    [{ Resource: `${arn}-other/*` }, 400],
    [{ Principal: undefined }, 400],
  ])
    t.is(
      await set(textFor({ ...reads, ...wrong })),
      `${expected} ${expected === 400 ? "MalformedPolicy" : "NotImplemented"}`,
      JSON.stringify(wrong),
    );
  for (const text of ["{", "[]", textFor(), textFor(reads).replace('"Effect"', '"Effect": "Deny", "Effect"')])
    t.is(await set(text), "400 MalformedPolicy", text);
  t.is((await s3.getBucketPolicy({ Bucket })).Policy, textFor(reads, lists));
  t.true((await s3.getBucketPolicyStatus({ Bucket })).PolicyStatus.IsPublic);

  for (const path of ["/pub/a", "?prefix=pub/", "?list-type=2&prefix=pub/a"])
    t.is(await unsigned(t, path), "200", path);
  t.is(await unsigned(t, "/pub/none"), "404 NoSuchKey");
  for (const path of [
    "/public",
    "/none",
    "",
    "?prefix=pub",
    "?versions&prefix=pub/",
    "/pub/a?versionId=null",
    "?policy",
  ])
    t.is(await unsigned(t, path), "403 AccessDenied", path);

  t.is(await outcome(s3.getPublicAccessBlock({ Bucket })), "404 NoSuchPublicAccessBlockConfiguration");
  const tries = {
    BlockPublicAcls: () => outcome(s3.putObject({ Bucket, Key: "new", Body: "x", ACL: "public-read" })),
    IgnorePublicAcls: () => unsigned(t, "/acl"),
    BlockPublicPolicy: () => set(textFor(reads)),
    RestrictPublicBuckets: () => unsigned(t, "/pub/a"),
  };
  for (const blocked of Object.keys(tries)) {
    await s3.putPublicAccessBlock({ Bucket, PublicAccessBlockConfiguration: { [blocked]: true } });
    for (const [name, attempt] of Object.entries(tries))
      t.is((await attempt()) === "403 AccessDenied", name === blocked, `${blocked} ${name}`);
  }
  await s3.deletePublicAccessBlock({ Bucket });
  t.is(await unsigned(t, "/pub/a"), "200");

  t.deepEqual((await cairn.folder(`/${Bucket}`)).bucketConfiguration, ["policy"]);
  await cairn.deleteFolder(`/${Bucket}`);
  await eventually(async () => (await cairn.folder(`/${Bucket}`)).bucketConfiguration === undefined);
  await cairn.create(`/${Bucket}/pub/a`, "another folder's");
  t.is(await unsigned(t, "/pub/a"), "403 AccessDenied");
});
