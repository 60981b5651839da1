// Versioning and object lock, through the SDK and by the native routes.
import test from "ava";
import { BucketCalls } from "#client/bucket-calls.js";
import { contextOf } from "#client/connection/contexts.js";
import { bytesFor, digestOf, MiB, toArray } from "../support/data.js";
import { seededRandom } from "../support/random.js";
import { send } from "../support/raw-s3.js";
import { bytesOf, outcome, shareGateway, textOf, uploadParts } from "../support/s3.js";
import { eventually } from "../support/wait.js";

await shareGateway(test);

const inDays = (days) => new Date(Math.floor(Date.now() / 1000) * 1000 + days * 86_400_000);

/** Calls on the key "key" of the test's bucket. */
function callsOf({ context: { s3, Bucket } }) {
  const object = { Bucket, Key: "key" };
  return {
    ...{ s3, Bucket, object, path: `/${Bucket}/key` },
    versioning: (Status) => s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status } }),
    lock: (DefaultRetention) =>
      s3.putObjectLockConfiguration({
        Bucket,
        ObjectLockConfiguration: { ObjectLockEnabled: "Enabled", Rule: DefaultRetention && { DefaultRetention } },
      }),
    put: async (Body, input) => (await s3.putObject({ ...object, Body, ...input })).VersionId,
    remove: (VersionId, input) => s3.deleteObject({ ...object, VersionId, ...input }),
    read: (VersionId) => textOf(s3, { ...object, VersionId }),
  };
}

/** "KEY ID" in the order of the XML, with "-" before a marker and "*" after the latest. */
async function listed({ context: { gateway, Bucket } }, query = "") {
  const { text } = await send(gateway, "GET", `/${Bucket}?versions${query}`);
  const items = text.matchAll(/<(Version|DeleteMarker)><Key>(.*?)<\/Key><VersionId>(\w+)<\/VersionId><IsLatest>(\w+)/g);
  return [...items].map(
    ([, kind, key, id, latest]) => `${kind === "Version" ? "" : "-"}${key} ${id}${latest === "true" ? "*" : ""}`,
  );
}

test.serial("random writes, deletes and suspensions leave what S3's rules say, by both routes", async (t) => {
  const { s3, Bucket, object, path, versioning, put, remove, read } = callsOf(t);
  const { cairn } = t.context;
  const random = seededRandom("versions");
  let [status, versions] = [undefined, []];
  function add(id, text) {
    t.is(id !== undefined && id !== "null", status === "Enabled");
    const replaces = status !== "Enabled";
    versions = versions.filter((one) => !replaces || one.id !== "null");
    if (status || text) versions.push({ id: replaces ? "null" : id, text });
  }
  const steps = {
    put: async (text) => add(await put(text), text),
    async native(text) {
      const { revision } = await cairn.create(path, text);
      add(status === "Enabled" ? String(revision) : undefined, text);
    },
    delete: async () => add((await remove()).VersionId),
    async removeVersion() {
      const version = random.pick(versions.slice(-3));
      if (!version) return;
      t.is((await remove(version.id)).DeleteMarker, version.text ? undefined : true);
      versions = versions.filter((one) => one !== version);
    },
    toggle: () => versioning((status = status === "Enabled" ? "Suspended" : "Enabled")),
    collect: () => t.context.cli(["admin", "gc"]),
  };
  for (let step = 0; step < 120; step++) {
    const kind =
      step < 3 ? "put" : random.weighted({ put: 8, native: 2, delete: 5, removeVersion: 12, toggle: 2, collect: 1 });
    await steps[kind](`text ${step}`);
    const shown = versions.map(
      ({ id, text }, index) => `${text ? "" : "-"}key ${id}${index === versions.length - 1 ? "*" : ""}`,
    );
    t.deepEqual(await listed(t), shown.reverse(), `${step} ${kind}`);
    const latest = versions.at(-1);
    t.is(await cairn.readFile(path).then(String, ({ code }) => code), latest?.text ?? "not_found", `${step} ${kind}`);
    if (latest?.text && status) t.is((await s3.headObject(object)).VersionId, latest.id);
    const older = random.pick(versions.filter(({ text }) => text));
    if (older) t.is(await read(older.id), older.text);
  }
  await versioning("Enabled");
  await remove();
  t.is(await outcome(s3.deleteBucket({ Bucket })), "409 BucketNotEmpty");
  const Objects = (await listed(t)).map((item) => ({ Key: "key", VersionId: /key (\w+)/.exec(item)[1] }));
  t.is((await s3.deleteObjects({ Bucket, Delete: { Objects } })).Deleted.length, Objects.length);
  await steps.collect();
  await eventually(() =>
    cairn.history(path).then(
      () => false,
      ({ code }) => code === "not_found",
    ),
  );
  await s3.deleteBucket({ Bucket });
  await s3.createBucket({ Bucket });
  t.is((await s3.getBucketVersioning({ Bucket })).Status, undefined);
});

test.serial("markers, missing versions and wrong ids answer as in S3", async (t) => {
  const { s3, Bucket, object, path, versioning, put, remove, read } = callsOf(t);
  const ask = (method, query = "") => send(t.context.gateway, method, path + query);
  t.is(await outcome(s3.getObject({ ...object, VersionId: "1" })), "400 InvalidArgument");
  t.is(await outcome(versioning("On")), "400 MalformedXML");
  t.is(await outcome(s3.putBucketVersioning({ Bucket: "missing", VersioningConfiguration: {} })), "404 NoSuchBucket");
  await versioning("Enabled");
  t.like(await remove(), { DeleteMarker: true }, "even of a key that never was");
  const [first, { VersionId: marker }] = [await put("one"), await remove()];
  const headers = { "x-amz-delete-marker": "true", "x-amz-version-id": marker };
  t.like(await ask("GET"), { outcome: "404 NoSuchKey", headers });
  t.like(await ask("HEAD"), { status: 404, headers });
  for (const query of ["", "&tagging", "&acl", "&attributes"]) {
    const answer = await send(t.context.gateway, "GET", `${path}?versionId=${marker}${query}`, {
      headers: { "x-amz-object-attributes": "ETag" },
    });
    t.like(answer, { outcome: "405 MethodNotAllowed", headers }, query);
  }
  for (const id of ["999999999", "null"]) t.is((await ask("GET", `?versionId=${id}`)).outcome, "404 NoSuchVersion");
  for (const id of ["", "0", "x", "9".repeat(19)])
    t.is((await ask("GET", `?versionId=${id}`)).outcome, "400 InvalidArgument");
  t.is((await ask("DELETE", "?versionId=999999999")).status, 204);
  const copy = (id) => s3.copyObject({ ...object, CopySource: `${Bucket}/key?versionId=${id}` });
  t.is(await outcome(copy(marker)), "400 InvalidRequest");
  t.is(await outcome(remove(first, { IfMatch: '"other"' })), "412 PreconditionFailed");
  const { VersionId, CopySourceVersionId } = await copy(first);
  t.deepEqual([CopySourceVersionId, await read(VersionId), await read()], [first, "one", "one"]);
});

test.serial("a version that is live again has its id, ETag, time, tags and bytes", async (t) => {
  const { s3, Bucket, object, path, versioning, put, remove } = callsOf(t);
  const bytes = bytesFor("large", 6 * MiB);
  await t.context.cairn.create(path, bytes, { modified: new Date(1e12), metadata: { a: "b" } });
  await s3.putObjectTagging({ ...object, Tagging: { TagSet: [{ Key: "k", Value: "v" }] } });
  await versioning("Enabled");
  const describe = async () => {
    const { $metadata, ...head } = await s3.headObject(object);
    return { ...head, listed: (await s3.listObjectsV2({ Bucket, Prefix: "key" })).Contents };
  };
  const before = await describe();
  t.like(before, { VersionId: "null", TagCount: 1 });
  await remove((await s3.completeMultipartUpload(await uploadParts(s3, object, ["part"]))).VersionId);
  t.deepEqual(await describe(), before);
  await remove((await remove()).VersionId);
  t.deepEqual(await describe(), before);
  t.is(digestOf(await bytesOf(s3, object)), digestOf(bytes));

  await put("newer");
  const upload = await uploadParts(s3, { Bucket, Key: "copy" }, []);
  const part = { ...upload, PartNumber: 1, CopySource: `${Bucket}/key?versionId=null`, CopySourceRange: "bytes=1-9" };
  upload.MultipartUpload.Parts.push({ PartNumber: 1, ETag: (await s3.uploadPartCopy(part)).CopyPartResult.ETag });
  await s3.completeMultipartUpload(upload);
  t.deepEqual(await bytesOf(s3, { Bucket, Key: "copy" }), bytes.subarray(1, 10));
});

test.serial("pages of versions join up, though what they showed is deleted", async (t) => {
  const { s3, Bucket, versioning, put } = callsOf(t);
  for (const Key of ["a", "d/1"]) await put("null", { Key });
  await versioning("Enabled");
  for (const Key of ["a", "a", "b", "d/1", "d/2", "e", "a"]) await put("x", { Key });
  for (const Key of ["b", "d/2"]) await s3.deleteObject({ Bucket, Key });
  const all = await listed(t);
  t.is(all.length, 11);
  t.deepEqual(await listed(t, "&key-marker=a&version-id-marker=null"), all.slice(4));
  t.deepEqual(await listed(t, "&key-marker=b&prefix=d/"), all.slice(6, 10));
  t.is(await outcome(s3.listObjectVersions({ Bucket, VersionIdMarker: "1" })), "400 InvalidArgument");
  async function walk(input, each) {
    const seen = [];
    for (let page = { IsTruncated: true }; page.IsTruncated;) {
      const from = { KeyMarker: page.NextKeyMarker, VersionIdMarker: page.NextVersionIdMarker };
      page = await s3.listObjectVersions({ Bucket, MaxKeys: 1, ...from, ...input });
      const [item] = page.Versions ?? page.DeleteMarkers ?? page.CommonPrefixes;
      seen.push(item.Prefix ?? `${item.Key} ${item.VersionId}`);
      await each?.(item);
    }
    return seen;
  }
  const bare = all.map((item) => item.replace(/^-|\*$/g, ""));
  t.deepEqual(await walk({ Delimiter: "/" }), [...bare.slice(0, 6), "d/", bare[10]]);
  t.deepEqual(await walk({}, ({ Key, VersionId }) => s3.deleteObject({ Bucket, Key, VersionId })), bare);
  t.deepEqual(await listed(t), []);
});

test.serial("a bucket with versions outlasts its folder, and `keep` outlasts a version", async (t) => {
  const { s3, Bucket, path, versioning, put, remove, read } = callsOf(t);
  const { cairn, cli } = t.context;
  await versioning("Enabled");
  await cairn.setFolder(`/${Bucket}`, { keepMs: 86_400_000 });
  const [first, second] = [await put("one"), await put("two")];
  await remove(first);
  await cairn.deleteFolder(`/${Bucket}`);
  t.true((await s3.listBuckets({})).Buckets.some(({ Name }) => Name === Bucket));
  t.is(await read(second), "two");
  t.is(await outcome(read(first)), "404 NoSuchVersion");
  t.is(String(await cairn.readFile(path, { revision: BigInt(first) })), "one");
  t.regex((await cli(["folder", `/${Bucket}`])).stdout, /S3 keeps versions here/);
  await cairn.setFolder(`/${Bucket}`, { keepMs: 0 });
  await eventually(async () => (await cairn.history(path)).length === 2);
  t.is(await read(second), "two");
});

test.serial("object lock needs versioning, and neither ends afterwards", async (t) => {
  const { s3, Bucket, object, versioning, lock, put } = callsOf(t);
  const retained = { ObjectLockMode: "COMPLIANCE", ObjectLockRetainUntilDate: inDays(1) };
  await put("old");
  t.is(await outcome(s3.getObjectLockConfiguration({ Bucket })), "404 ObjectLockConfigurationNotFoundError");
  for (const call of [put("x", retained), s3.getObjectRetention(object), s3.getObjectLegalHold(object)].map(outcome))
    t.is(await call, "400 InvalidRequest");
  t.is(await outcome(lock()), "409 InvalidBucketState");
  await versioning("Enabled");
  for (const [rule, expected] of [
    [{ Mode: "GOVERNANCE" }, "400 MalformedXML"],
    [{ Mode: "GOVERNANCE", Days: 1, Years: 1 }, "400 MalformedXML"],
    [{ Mode: "governance", Days: 1 }, "400 MalformedXML"],
    [{ Mode: "GOVERNANCE", Days: 0 }, "400 InvalidArgument"],
    [{ Mode: "GOVERNANCE", Years: 101 }, "400 InvalidArgument"],
    [{ Mode: "GOVERNANCE", Years: 100 }, "ok"],
  ])
    t.is(await outcome(lock(rule)), expected, JSON.stringify(rule));
  t.is(await outcome(versioning("Suspended")), "409 InvalidBucketState");
  await versioning("Enabled");
  t.like(await s3.getObjectLockConfiguration({ Bucket }), {
    ObjectLockConfiguration: {
      ObjectLockEnabled: "Enabled",
      Rule: { DefaultRetention: { Mode: "GOVERNANCE", Years: 100 } },
    },
  });
  for (const call of ["getObjectRetention", "getObjectLegalHold"])
    t.is(await outcome(s3[call](object)), "404 NoSuchObjectLockConfiguration");
  for (const wrong of [
    { ObjectLockMode: "COMPLIANCE" },
    { ...retained, ObjectLockRetainUntilDate: inDays(-1) },
    { ...retained, ObjectLockRetainUntilDate: inDays(40_000) },
    { ObjectLockLegalHoldStatus: "on" },
  ])
    t.is(await outcome(s3.putObject({ ...object, Body: "x", ...wrong })), "400 InvalidArgument");
});

test.serial("a retention only grows, but for governance with a bypass, and ends by itself", async (t) => {
  const { s3, object, versioning, lock, put, remove } = callsOf(t);
  await versioning("Enabled");
  await lock({ Mode: "GOVERNANCE", Days: 2 });
  const VersionId = await put("one");
  const retain = (Mode, RetainUntilDate, BypassGovernanceRetention) =>
    outcome(s3.putObjectRetention({ ...object, Retention: { Mode, RetainUntilDate }, BypassGovernanceRetention }));
  for (const [change, expected] of [
    [["GOVERNANCE", inDays(1)], "403 AccessDenied"],
    [[], "403 AccessDenied"],
    [["COMPLIANCE", inDays(3)], "403 AccessDenied"],
    [["GOVERNANCE", inDays(3)], "ok"],
    [[undefined, undefined, true], "ok"],
    [["COMPLIANCE", inDays(1)], "ok"],
    [["COMPLIANCE", inDays(0.5), true], "403 AccessDenied"],
    [["GOVERNANCE", inDays(5), true], "403 AccessDenied"],
    [[undefined, undefined, true], "403 AccessDenied"],
    [["COMPLIANCE", inDays(2)], "ok"],
  ])
    t.is(await retain(...change), expected, JSON.stringify(change));
  t.is(await outcome(remove(VersionId, { BypassGovernanceRetention: true })), "403 AccessDenied");

  const governed = await put("two");
  t.is(await outcome(remove(governed)), "403 AccessDenied");
  t.is(await outcome(remove(governed, { BypassGovernanceRetention: true })), "ok");
  const untilMs = Date.now() + 3000;
  const brief = await put("three", { ObjectLockMode: "COMPLIANCE", ObjectLockRetainUntilDate: new Date(untilMs) });
  await eventually(async () => (await outcome(remove(brief))) === "ok");
  t.true(Date.now() >= untilMs - 1000, "the SDK sends whole seconds");
  t.deepEqual(await listed(t), [`key ${VersionId}*`]);
});

test.serial("whoever is confined to the bucket can strengthen its default retention, and not weaken it", async (t) => {
  const { Bucket, versioning, lock } = callsOf(t);
  await versioning("Enabled");
  await lock({ Mode: "COMPLIANCE", Days: 2 });
  const buckets = new BucketCalls(contextOf(t.context.cairn));
  const set = (mode, count) =>
    buckets.setVersioning(`/${Bucket}/`, { state: "locking", retention: mode && { mode, count, unit: "Days" } }, true);
  for (const weaker of [[], ["COMPLIANCE", 1], ["GOVERNANCE", 3]]) t.regex(await set(...weaker), /cannot weaken/);
  t.is(await set("COMPLIANCE", 3), undefined);
  t.regex(await buckets.reset(`/${Bucket}/`, true), /cannot delete/);
});

test.serial("no route removes a locked version, however it was written", async (t) => {
  const { s3, cairn, cli } = t.context;
  const Bucket = (t.context.Bucket += "-locked");
  await s3.createBucket({ Bucket, ObjectLockEnabledForBucket: true });
  const { object, path, lock, put, remove, read } = callsOf(t);
  const retained = { ObjectLockMode: "COMPLIANCE", ObjectLockRetainUntilDate: inDays(1) };
  const free = await put("free");
  const locked = [
    await put("held", { ObjectLockLegalHoldStatus: "ON" }),
    (await s3.copyObject({ ...object, CopySource: `${Bucket}/key?versionId=${free}`, ...retained })).VersionId,
    (await s3.completeMultipartUpload(await uploadParts(s3, { ...object, ...retained }, ["part"]))).VersionId,
  ];
  t.like(await s3.headObject(object), retained);
  await lock({ Mode: "COMPLIANCE", Days: 1 });
  locked.push(String((await cairn.create(path, "native")).revision));
  await lock();
  const { VersionId: marker } = await remove();

  const Objects = locked.map((VersionId) => ({ Key: "key", VersionId }));
  const { Errors } = await s3.deleteObjects({ Bucket, Delete: { Objects }, BypassGovernanceRetention: true });
  t.deepEqual(
    Errors.map(({ Code }) => Code),
    Array(4).fill("AccessDenied"),
  );
  await cairn.setFolder(`/${Bucket}`, { keepMs: 0 });
  t.regex((await cli(["history", path])).stdout, /locked/);
  const { stdout, stderr } = await cli(["purge", "-r", `/${Bucket}`]);
  t.regex(stdout + stderr, /^1 revision .*object lock keeps 4 revisions/s);
  await cli(["admin", "gc"]);
  t.is(await outcome(s3.deleteBucket({ Bucket })), "409 BucketNotEmpty");
  t.deepEqual(await listed(t), [`-key ${marker}*`, ...locked.map((id) => `key ${id}`).reverse()]);
  t.deepEqual(await Promise.all(locked.map(read)), ["held", "free", "part", "native"]);
  t.deepEqual(await toArray(cairn.list(path)), []);

  await s3.putObjectLegalHold({ ...object, VersionId: locked[0], LegalHold: { Status: "OFF" } });
  t.is(await outcome(remove(locked[0])), "ok");
});
