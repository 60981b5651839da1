import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { crc32 } from "node:zlib";
import { Upload } from "@aws-sdk/lib-storage";
import test from "ava";
import { openContext } from "#client/connect.js";
import { contextOf } from "#client/connection/contexts.js";
import { EntryCalls } from "#client/entry-calls.js";
import { wholeOf } from "#client/files/compose.js";
import { mapConcurrently } from "#core/async.js";
import { recording } from "#gateway/multipart/outcome.js";
import { findUpload } from "#gateway/multipart/staging.js";
import { GATEWAY_KEYS } from "../support/cluster.js";
import { bytesFor, digestOf, MiB, toArray } from "../support/data.js";
import { ServerProcess } from "../support/processes.js";
import {
  bytesOf,
  etagOf,
  etagOfParts,
  md5Of,
  outcome,
  s3At,
  shareGateway,
  stagedFor,
  textOf,
  uploadParts,
} from "../support/s3.js";
import { eventually } from "../support/wait.js";

await shareGateway(test);

const PARTS = [bytesFor(1, 5 * MiB + 1), bytesFor(2, 1000)];
const WHOLE = Buffer.concat(PARTS);

async function anotherGateway(t, flags) {
  const connection = { nameserver: t.context.dev.address, listen: "127.0.0.1:0" };
  const gateway = new ServerProcess("gateway", { ...connection, ...GATEWAY_KEYS, ...flags });
  t.teardown(() => gateway.kill());
  return gateway.start();
}

async function writtenBytes({ dev }) {
  const metrics = await (await fetch(/http:\S+\/metrics/.exec(dev.log)[0])).text();
  const counts = [...metrics.matchAll(/^cairn_store_written_bytes_total\S* (\d+)$/gm)];
  if (counts.length === 0) throw new Error("There is no count of written bytes.");
  return counts.reduce((total, [, count]) => total + Number(count), 0);
}

test.serial("an upload is hidden until it is complete, and is composed on the stores", async (t) => {
  const { s3, cairn, Bucket } = t.context;
  const object = { Bucket, Key: "a/b" };
  const completion = await uploadParts(s3, { ...object, ContentType: "a/b", Metadata: { a: "1" } }, PARTS);
  t.like(await s3.listObjectsV2({ Bucket }), { KeyCount: 0 });
  for (const pattern of ["", "/", "/**", "/.*/**"])
    t.false(
      (await toArray(cairn.list(pattern))).some(({ path }) => path.startsWith("/.")),
      pattern,
    );
  t.is((await stagedFor(cairn, Bucket)).length, 3);
  t.like(await s3.listMultipartUploads({ Bucket }), { Uploads: [{ Key: "a/b", UploadId: completion.UploadId }] });
  const first = await s3.listParts({ ...completion, MaxParts: 1 });
  t.like(first, { IsTruncated: true, Parts: [{ PartNumber: 1, Size: 5 * MiB + 1, ETag: etagOf(PARTS[0]) }] });
  const second = await s3.listParts({ ...completion, PartNumberMarker: first.NextPartNumberMarker });
  t.like(second, { IsTruncated: false, Parts: [{ PartNumber: 2, Size: 1000 }] });

  const ETag = etagOfParts(PARTS);
  const before = await writtenBytes(t.context);
  t.like(await s3.completeMultipartUpload(completion), {
    ...object,
    ETag,
    Location: `http://${t.context.gateway}/${Bucket}/a/b`,
  });
  t.true((await writtenBytes(t.context)) - before < MiB);
  t.like(await s3.headObject(object), { ETag, ContentType: "a/b", Metadata: { a: "1" }, PartsCount: undefined });
  t.like(await s3.listObjectsV2({ Bucket }), { Contents: [{ ETag, Size: WHOLE.length }] });
  t.is(digestOf(await bytesOf(s3, { ...object, IfMatch: ETag })), digestOf(WHOLE));
  t.deepEqual(await stagedFor(cairn, Bucket), []);

  await s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/a/b` });
  for (const Key of ["a/b", "copy"]) {
    t.like(await s3.headObject({ Bucket, Key, PartNumber: 1 }), { PartsCount: 2, ContentLength: 5 * MiB + 1 });
    t.deepEqual(await bytesOf(s3, { Bucket, Key, PartNumber: 2 }), PARTS[1]);
  }
  t.is(await outcome(s3.getObject({ ...object, PartNumber: 3 })), "416 InvalidPartNumber");
});

test.serial("a completion can be repeated, and once it has succeeded never writes again", async (t) => {
  const { s3, Bucket } = t.context;
  const completion = await uploadParts(s3, { Bucket, Key: "key" }, ["part"]);
  const repeats = Array.from({ length: 12 }, () =>
    outcome(s3.completeMultipartUpload({ ...completion, IfNoneMatch: "*" })),
  );
  t.deepEqual(await Promise.all(repeats), Array(12).fill("ok"));
  t.like(await s3.completeMultipartUpload(completion), { ETag: etagOfParts(["part"]) });
  await s3.putObject({ Bucket, Key: "key", Body: "newer" });
  t.is(await outcome(s3.completeMultipartUpload(completion)), "404 NoSuchUpload");
  t.is(await textOf(s3, { Bucket, Key: "key" }), "newer");
});

test.serial("after a gateway has died in a completion, the upload still ends only once", async (t) => {
  const { s3, cairn, Bucket } = t.context;
  const files = new EntryCalls(contextOf(cairn));
  /** Does what a gateway does, as far as just before the commit or just after it. */
  async function dieIn(Key, commits) {
    const completion = await uploadParts(s3, { Bucket, Key }, ["part"]);
    const upload = await findUpload(files, { path: `/${Bucket}/${Key}`, id: completion.UploadId });
    const record = recording({ files }, upload, {
      size: 4,
      etag: etagOfParts(["part"]).slice(1, -1),
      conditional: false,
    });
    async function beforeCommit(revision) {
      await record(revision);
      if (!commits) throw new Error("died");
    }
    const writing = files.write(upload.path, "part", { attributes: () => ({}), beforeCommit });
    await (commits ? writing : t.throwsAsync(writing, { message: "died" }));
    return completion;
  }
  const deleted = await dieIn("deleted", true);
  await s3.deleteObject(deleted);
  t.like(await s3.completeMultipartUpload(deleted), { ETag: etagOfParts(["part"]) });
  t.is(await outcome(s3.getObject(deleted)), "404 NoSuchKey");
  t.is(await outcome(s3.abortMultipartUpload(await dieIn("written", true))), "404 NoSuchUpload");
  t.is(await outcome(s3.abortMultipartUpload(await dieIn("aborted", false))), "ok");
  await s3.completeMultipartUpload(await dieIn("repeated", false));
  const { Contents } = await s3.listObjectsV2({ Bucket });
  t.deepEqual(
    Contents.map(({ Key }) => Key),
    ["repeated", "written"],
  );

  await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  const overtaken = await dieIn("overtaken", false);
  await s3.putObject({ ...overtaken, Body: "other" });
  await s3.completeMultipartUpload(overtaken);
  t.is(await textOf(s3, overtaken), "part");
  t.deepEqual(await stagedFor(cairn, Bucket), []);
});

test.serial("of an abort and a completion that race, exactly one succeeds", async (t) => {
  const { s3, Bucket } = t.context;
  for (let lookups = 0; lookups < 8; lookups++) {
    const completion = await uploadParts(s3, { Bucket, Key: `key ${lookups}` }, ["part"]);
    const completing = outcome(s3.completeMultipartUpload(completion));
    for (let left = lookups; left > 0; left--) await s3.headBucket({ Bucket });
    const outcomes = [await outcome(s3.abortMultipartUpload(completion)), await completing];
    t.deepEqual(outcomes.toSorted(), ["404 NoSuchUpload", "ok"]);
    t.is(await outcome(s3.getObject(completion)), outcomes[1] === "ok" ? "ok" : "404 NoSuchKey");
  }
});

test.serial("a wrong completion changes nothing, and the upload can still be completed", async (t) => {
  const { s3, Bucket } = t.context;
  const object = { Bucket, Key: "key" };
  await s3.putObject({ ...object, Body: "old" });
  const completion = await uploadParts(s3, object, [...PARTS, "last"]);
  const [one, two, three] = completion.MultipartUpload.Parts;
  const complete = (Parts, more) =>
    outcome(s3.completeMultipartUpload({ ...completion, MultipartUpload: { Parts }, ...more }));
  t.is(await complete([]), "400 MalformedXML");
  t.is(await complete([two, one]), "400 InvalidPartOrder");
  t.is(await complete([one, one]), "400 InvalidPartOrder");
  t.is(await complete([one, { ...two, PartNumber: 4 }]), "400 InvalidPart");
  t.is(await complete([one, { ...two, ETag: three.ETag }]), "400 InvalidPart");
  t.is(await complete([one, { ...two, ChecksumCRC32: three.ChecksumCRC32 }]), "400 InvalidPart");
  t.is(await complete([one, two, three]), "400 EntityTooSmall");
  t.is(await complete([one, two], { MpuObjectSize: 1 }), "400 InvalidRequest");
  t.is(await complete([one, two], { ChecksumCRC32: three.ChecksumCRC32 }), "400 BadDigest");
  t.is(await complete([one, two], { IfNoneMatch: "*" }), "412 PreconditionFailed");
  t.is(await complete([one, two], { Key: "another" }), "404 NoSuchUpload");
  t.is(await complete([one, two], { UploadId: "../x" }), "404 NoSuchUpload");
  for (const PartNumber of [0, 10_001])
    t.is(await outcome(s3.uploadPart({ ...completion, PartNumber, Body: "x" })), "400 InvalidArgument");
  t.is(await textOf(s3, object), "old");

  const { ETag } = await s3.uploadPart({ ...completion, PartNumber: 3, Body: "again" });
  t.is(await complete([one, { PartNumber: 3, ETag }], { IfMatch: etagOf("old") }), "ok");
  t.is(await textOf(s3, { ...object, Range: `bytes=${PARTS[0].length}-` }), "again");
});

test.serial("an abort removes its own parts and no others", async (t) => {
  const { s3, cairn, Bucket } = t.context;
  const aborted = await uploadParts(s3, { Bucket, Key: "key" }, ["one", "two"]);
  const sibling = await uploadParts(s3, { Bucket, Key: "key" }, ["sibling"]);
  const nested = await uploadParts(s3, { Bucket, Key: `key.${aborted.UploadId}/00001` }, ["nested"]);
  const page = await s3.listMultipartUploads({ Bucket, KeyMarker: "key", UploadIdMarker: aborted.UploadId });
  t.deepEqual(
    page.Uploads.map(({ UploadId }) => UploadId),
    [sibling.UploadId, nested.UploadId],
  );
  t.is((await s3.listParts(aborted)).Parts.length, 2);

  await s3.abortMultipartUpload(aborted);
  for (const call of ["abortMultipartUpload", "completeMultipartUpload", "listParts", "uploadPart"])
    t.is(await outcome(s3[call]({ ...aborted, PartNumber: 1, Body: "x" })), "404 NoSuchUpload", call);
  for (const completion of [sibling, nested]) await s3.completeMultipartUpload(completion);
  t.is(await textOf(s3, nested), "nested");
  t.deepEqual(await stagedFor(cairn, Bucket), []);
});

test.serial("checksums of the parts' checksums, and of the whole object", async (t) => {
  const { s3, Bucket } = t.context;
  const object = { Bucket, Key: "key" };
  const crc32Of = (bytes) => Buffer.from(crc32(bytes).toString(16).padStart(8, "0"), "hex");
  const sha256Of = (bytes) => createHash("sha256").update(bytes).digest();
  for (const [ChecksumAlgorithm, hash] of Object.entries({ CRC32: crc32Of, SHA256: sha256Of })) {
    const field = `Checksum${ChecksumAlgorithm}`;
    const bare = hash(Buffer.concat(PARTS.map(hash))).toString("base64");
    const expected = { [field]: `${bare}-2`, ChecksumType: "COMPOSITE" };
    t.like(await s3.completeMultipartUpload(await uploadParts(s3, { ...object, ChecksumAlgorithm }, PARTS)), expected);
    t.like(await s3.headObject({ ...object, ChecksumMode: "ENABLED" }), expected);
    const Parts = [{ PartNumber: 2, Size: 1000, [field]: hash(PARTS[1]).toString("base64") }];
    t.like(
      await s3.getObjectAttributes({ ...object, ObjectAttributes: ["Checksum", "ObjectParts"], PartNumberMarker: "1" }),
      {
        Checksum: { [field]: bare },
        ObjectParts: { TotalPartsCount: 2, IsTruncated: false, Parts },
      },
    );
    t.deepEqual(await bytesOf(s3, { ...object, PartNumber: 2 }), PARTS[1]);
  }
  for (const ChecksumAlgorithm of ["CRC32C", "CRC64NVME"]) {
    const field = `Checksum${ChecksumAlgorithm}`;
    const { [field]: value } = await s3.putObject({ ...object, Body: WHOLE, ChecksumAlgorithm });
    const completion = await uploadParts(s3, { ...object, ChecksumAlgorithm, ChecksumType: "FULL_OBJECT" }, PARTS);
    const wrong = completion.MultipartUpload.Parts[0][field];
    t.is(await outcome(s3.completeMultipartUpload({ ...completion, [field]: wrong })), "400 BadDigest");
    t.is(
      await outcome(s3.uploadPart({ ...completion, PartNumber: 3, Body: "x", ChecksumAlgorithm: "SHA1" })),
      "400 InvalidRequest",
    );
    t.like(await s3.completeMultipartUpload({ ...completion, [field]: value }), {
      [field]: value,
      ChecksumType: "FULL_OBJECT",
    });
  }
  const impossible = { ChecksumAlgorithm: "SHA256", ChecksumType: "FULL_OBJECT" };
  t.is(await outcome(s3.createMultipartUpload({ ...object, ...impossible })), "400 InvalidRequest");
});

test.serial("parts are copied from ranges of other objects, native ones too", async (t) => {
  const { s3, cairn, Bucket } = t.context;
  await cairn.create(`/${Bucket}/native`, WHOLE);
  const upload = await uploadParts(s3, { Bucket, Key: "key" }, []);
  const copy = (PartNumber, CopySourceRange) =>
    s3.uploadPartCopy({ ...upload, PartNumber, CopySource: `${Bucket}/native`, CopySourceRange });
  for (const range of [`bytes=0-${WHOLE.length}`, "bytes=5-", "bytes=5-4"])
    t.is(await outcome(copy(1, range)), "400 InvalidArgument");
  const bodies = [WHOLE, WHOLE.subarray(7, 100)];
  const results = [await copy(1), await copy(2, "bytes=7-99")];
  const Parts = results.map(({ CopyPartResult: { ETag } }, index) => ({ PartNumber: index + 1, ETag }));
  await cairn.delete(`/${Bucket}/native`);
  t.like(await s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } }), { ETag: etagOfParts(bodies) });
  t.is(digestOf(await bytesOf(s3, { Bucket, Key: "key" })), digestOf(Buffer.concat(bodies)));
});

test.serial("nothing is composed from a part that has been replaced or deleted since it was looked at", async (t) => {
  const { cairn, dev, Bucket } = t.context;
  const { context, close } = await openContext({ nameserver: dev.address });
  t.teardown(close);
  const [part, object] = [`/${Bucket}/part`, `/${Bucket}/object`];
  // The same bytes again, so that only the revision tells.
  for (const change of [() => cairn.create(part, "part"), () => cairn.delete(part)]) {
    const slice = wholeOf(await cairn.create(part, "part"));
    await change();
    const composed = new EntryCalls(context).compose(object, [slice], { attributes: () => ({}) });
    await t.throwsAsync(composed, { code: "condition_failed" });
  }
  await t.throwsAsync(cairn.stat(object), { code: "not_found" });
});

test.serial("an upload of over 1 GiB is composed in steps", async (t) => {
  const { s3, cairn, Bucket } = t.context;
  const sources = [bytesFor("even", 5 * MiB), bytesFor("odd", 5 * MiB + 3)];
  for (const [index, Body] of sources.entries()) await s3.putObject({ Bucket, Key: `${index}`, Body });
  const upload = await uploadParts(s3, { Bucket, Key: "key" }, []);
  const sourceOf = (number) => (number % 100 === 0 ? 1 : 0);
  const numbers = Array.from({ length: 206 }, (_, index) => index + 1);
  const Parts = await mapConcurrently(numbers, 16, async (PartNumber) => {
    const copied = await s3.uploadPartCopy({ ...upload, PartNumber, CopySource: `${Bucket}/${sourceOf(PartNumber)}` });
    return { PartNumber, ETag: copied.CopyPartResult.ETag };
  });
  const md5s = sources.map((source) => md5Of(source));
  const ETag = `"${md5Of(...numbers.map((number) => md5s[sourceOf(number)])).toString("hex")}-206"`;
  t.like(await s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } }), { ETag });
  t.like(await cairn.stat(`/${Bucket}/key`), { size: 206 * 5 * MiB + 6 });
  for (const PartNumber of [200, 205, 206])
    t.is(digestOf(await bytesOf(s3, { Bucket, Key: "key", PartNumber })), digestOf(sources[sourceOf(PartNumber)]));
  t.deepEqual(await stagedFor(cairn, Bucket), []);
  await cairn.delete(`/${Bucket}/key`);
});

test.serial("the SDK's own uploader takes a stream of unknown length", async (t) => {
  const { s3, Bucket } = t.context;
  const { ETag } = await new Upload({ client: s3, params: { Bucket, Key: "key", Body: Readable.from(PARTS) } }).done();
  t.is(ETag, etagOfParts([WHOLE.subarray(0, 5 * MiB), WHOLE.subarray(5 * MiB)]));
  t.is(digestOf(await bytesOf(s3, { Bucket, Key: "key" })), digestOf(WHOLE));
});

test.serial("one gateway finishes the upload that another was killed in the middle of", async (t) => {
  const { s3, Bucket } = t.context;
  const doomed = await anotherGateway(t);
  const completion = await uploadParts(s3At(doomed.address), { Bucket, Key: "key" }, [PARTS[0]]);
  const Body = new Readable({ read() {} });
  const before = await writtenBytes(t.context);
  const cut = t.throwsAsync(
    s3At(doomed.address).uploadPart({ ...completion, PartNumber: 2, Body, ContentLength: 9 * MiB }),
  );
  Body.push(PARTS[0]);
  await eventually(async () => (await writtenBytes(t.context)) > before + MiB);
  await doomed.kill();
  await cut;

  t.is((await s3.listParts(completion)).Parts.length, 1);
  const { ETag } = await s3.uploadPart({ ...completion, PartNumber: 2, Body: PARTS[1] });
  completion.MultipartUpload.Parts.push({ PartNumber: 2, ETag });
  await s3.completeMultipartUpload(completion);
  t.is(digestOf(await bytesOf(s3, { Bucket, Key: "key" })), digestOf(WHOLE));
});

test.serial("abandoned uploads and stray parts expire, and an upload that still gets parts does not", async (t) => {
  const { s3, cairn, Bucket } = t.context;
  const age = async (path) => cairn.append(path, "", { modified: new Date(Date.now() - 8 * 86_400_000) });
  const uploads = {};
  const Rules = [
    { Status: "Enabled", Filter: { Prefix: "ruled" }, AbortIncompleteMultipartUpload: { DaysAfterInitiation: 6 } },
  ];
  await s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } });
  for (const Key of ["abandoned", "active", "fresh", "stray", "ruled active"])
    uploads[Key] = await uploadParts(s3, { Bucket, Key }, ["part"]);
  for (const path of await stagedFor(cairn, Bucket))
    if (/uploads.*stray/.test(path)) await cairn.delete(path);
    else if (/abandoned|uploads.*active/.test(path)) await age(path);

  await anotherGateway(t);
  await eventually(async () => !(await stagedFor(cairn, Bucket)).some((path) => /abandoned|stray|ruled/.test(path)));
  t.is(await outcome(s3.completeMultipartUpload(uploads.abandoned)), "404 NoSuchUpload");
  for (const Key of ["active", "fresh"]) t.is(await outcome(s3.completeMultipartUpload(uploads[Key])), "ok");

  await anotherGateway(t, { uploadExpiry: "300ms" });
  await s3.createMultipartUpload({ Bucket, Key: "begun after the first sweep" });
  await eventually(async () => (await stagedFor(cairn, Bucket)).length === 0);
});
