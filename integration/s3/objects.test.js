import { Readable } from "node:stream";
import test from "ava";
import { bytesFor, digestOf, MiB, toArray } from "../support/data.js";
import { send } from "../support/raw-s3.js";
import { bytesOf, etagOf, md5Of, newBucket, outcome, shareGateway, textOf } from "../support/s3.js";

await shareGateway(test);

const [PAST, FUTURE] = [new Date("2001-01-01"), new Date("2101-01-01")];
const OTHER_ETAG = etagOf("other");

/** Of "123456789", as the definitions of the algorithms give them. */
const CHECK_VALUES = {
  CRC32: "cbf43926",
  CRC32C: "e3069283",
  CRC64NVME: "ae8b14860a799888",
  SHA1: "f7c3bc1d808e04732adf679965ccc34ca7ae3441",
  SHA256: "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225",
};

test("objects of every size make the round trip, as buffers and as streams, and the library sees them", async (t) => {
  const { s3, cairn, Bucket } = t.context;
  for (const size of [0, 1, 65_537, 256 * 1024 + 1, 3 * MiB + 5]) {
    const bytes = bytesFor(size, size);
    for (const Body of [bytes, Readable.from(size > 0 ? [bytes] : [])]) {
      t.like(await s3.putObject({ Bucket, Key: "key", Body, ContentLength: size }), { ETag: etagOf(bytes) });
      const head = await s3.headObject({ Bucket, Key: "key" });
      t.like(head, { ETag: etagOf(bytes), ContentLength: size, ContentEncoding: undefined, AcceptRanges: "bytes" });
      t.is(digestOf(await bytesOf(s3, { Bucket, Key: "key" })), digestOf(bytes));
      t.is(digestOf(await cairn.readFile(`/${Bucket}/key`)), digestOf(bytes));
      await s3.deleteObject({ Bucket, Key: "key" });
    }
  }
  t.is(await outcome(s3.getObject({ Bucket, Key: "key" })), "404 NoSuchKey");
  t.is(await outcome(s3.headObject({ Bucket, Key: "key" })), "404");
  t.is(await outcome(s3.deleteObject({ Bucket, Key: "key" })), "ok");
});

test("any key works in every call, and none leaves its bucket", async (t) => {
  const { s3, cairn, Bucket } = t.context;
  const [other, copies] = [await newBucket(s3), await newBucket(s3)];
  const keys = [
    ...[
      "a",
      "a/",
      "a/b",
      "a//b",
      "/a",
      "//",
      ".",
      "..",
      "../x",
      `../${other}/x`,
      "a/../b",
      "a\\b",
      "%t",
      "a%231",
      "%2F",
    ],
    ...[
      "a+b",
      "a b",
      " a ",
      "f(1).txt",
      "[id].tsx",
      "*",
      "?acl",
      "a?versionId=1",
      "#",
      "<&amp;>\"'",
      "007",
      "__proto__",
    ],
    ...["a\r\nb", "a\tb", "\u0001\u007f", "\u0085\u2028", "é", "e\u0301", "\u{1f600}", "\ufeffa", "é".repeat(512)],
  ];
  for (const Key of keys) await s3.putObject({ Bucket, Key, Body: `of ${Key}` });
  for (const Key of keys) {
    t.is(String(await cairn.readFile(`/${Bucket}/${Key}`)), `of ${Key}`);
    await s3.copyObject({ Bucket: copies, Key, CopySource: `${Bucket}/${encodeURIComponent(Key)}` });
    t.is(await textOf(s3, { Bucket: copies, Key }), `of ${Key}`);
  }
  const { Contents } = await s3.listObjectsV2({ Bucket, EncodingType: "url" });
  t.deepEqual(Contents.map(({ Key }) => decodeURIComponent(Key)).sort(), keys.toSorted());
  t.like(await s3.listObjectsV2({ Bucket, Prefix: "a\r" }), { Contents: [{ Key: "a\r\nb" }] });
  t.like(await s3.listObjectsV2({ Bucket, Prefix: "<" }), { Contents: [{ Key: "<&amp;>\"'" }] });
  t.like(await s3.listObjectsV2({ Bucket: other }), { KeyCount: 0 });

  t.like(await s3.deleteObjects({ Bucket, Delete: { Objects: keys.map((Key) => ({ Key })) } }), { Errors: undefined });
  t.like(await s3.listObjectsV2({ Bucket }), { KeyCount: 0 });
  t.is(await outcome(s3.putObject({ Bucket, Key: `${"é".repeat(512)}a`, Body: "x" })), "400 KeyTooLongError");
  t.is(await outcome(s3.putObject({ Bucket, Key: "a\0", Body: "x" })), "400 InvalidURI");
});

test("content headers and metadata are kept, can be overridden, and are the library's too", async (t) => {
  const { s3, cairn, gateway, Bucket } = t.context;
  const fields = {
    CacheControl: "max-age=60",
    ContentDisposition: 'attachment; filename="a b.txt"',
    ContentEncoding: "gzip",
    ContentLanguage: "de",
    ContentType: "text/plain; charset=utf-8",
    Metadata: { colour: "dark  blue", empty: "" },
  };
  const object = { Bucket, Key: "key" };
  await s3.putObject({ ...object, ...fields, Expires: FUTURE, Body: Readable.from(["x"]), ContentLength: 1 });
  t.like(await s3.headObject(object), { ...fields, ExpiresString: FUTURE.toUTCString() });
  t.like(await cairn.stat(`/${Bucket}/key`), { contentType: fields.ContentType, metadata: fields.Metadata });

  const overrides = { ResponseContentType: "a/b", ResponseCacheControl: "no-store", ResponseContentLanguage: "fr" };
  const overridden = await s3.getObject({ ...object, ...overrides, ResponseContentDisposition: "inline; filename=ä€" });
  t.like(overridden, { ContentType: "a/b", CacheControl: "no-store", ContentLanguage: "fr", ContentEncoding: "gzip" });
  t.is(String(Buffer.from(overridden.ContentDisposition, "latin1")), "inline; filename=ä€");
  overridden.Body.resume();
  t.is(await outcome(s3.getObject({ ...object, ResponseContentType: "a\r\nSet-Cookie: b" })), "400 InvalidArgument");
  t.is(
    await outcome(s3.putObject({ ...object, Body: "x", Metadata: { a: "x".repeat(2048) } })),
    "400 MetadataTooLarge",
  );
  t.is(await outcome(s3.putObject({ ...object, Body: "x", CacheControl: "x".repeat(8000) })), "400 MetadataTooLarge");

  const headers = { "x-amz-meta-raw": "ä€", "x-amz-meta-encoded": "=?utf-8?q?=C3=A4_b?=" };
  await send(gateway, "PUT", `/${Bucket}/key`, { body: "", headers });
  t.deepEqual((await cairn.stat(`/${Bucket}/key`)).metadata, { raw: "ä€", encoded: "ä b" });
  const expected = { ContentType: "binary/octet-stream", CacheControl: undefined };
  t.like(await s3.headObject(object), { ...expected, Metadata: { raw: "=?UTF-8?B?w6Tigqw=?=" } });
});

test("a native file has a stable ETag that is no MD5, and a native edit never keeps an old one", async (t) => {
  const { s3, cairn, cli, Bucket } = t.context;
  const [object, path] = [{ Bucket, Key: "key" }, `/${Bucket}/key`];
  const metadata = { Line: "a\r\nb", "no header": "x" };
  await cairn.create(path, "native", { contentType: "a\nb", metadata, modified: new Date(8.64e15) });
  const head = await s3.headObject(object);
  t.regex(head.ETag, /^"[\da-f]{32}-1"$/);
  t.like(head, { ContentType: "binary/octet-stream", MissingMeta: 1, Metadata: { line: "=?UTF-8?B?YQ0KYg==?=" } });
  t.is((await cli(["admin", "gc"])).code, 0);
  t.like(await s3.listObjectsV2({ Bucket }), { Contents: [{ ETag: head.ETag, LastModified: head.LastModified }] });

  const etags = new Set([head.ETag]);
  for (const edit of [() => cairn.append(path, "!"), () => cairn.create(path, "S", { offset: 0 })]) {
    await s3.putObject({
      ...object,
      Body: "s3",
      Metadata: { md5chksum: "old", kept: "yes" },
      CacheControl: "no-store",
      ChecksumAlgorithm: "SHA256",
    });
    await cairn.copy(path, `${path}-copy`);
    t.like(await s3.headObject({ Bucket, Key: "key-copy" }), { ETag: etagOf("s3") });
    await edit();
    const edited = await s3.headObject({ ...object, ChecksumMode: "ENABLED" });
    t.like(edited, {
      CacheControl: "no-store",
      ChecksumSHA256: undefined,
      Metadata: { md5chksum: undefined, kept: "yes" },
    });
    t.regex(edited.ETag, /-1"$/);
    etags.add(edited.ETag);
    // The SDK checks the bytes against the checksum that comes with them.
    t.is(await textOf(s3, object), String(await cairn.readFile(path)));
  }
  t.is(etags.size, 3);
});

test("ranges", async (t) => {
  const { s3, gateway, Bucket } = t.context;
  const object = { Bucket, Key: "key" };
  await s3.putObject({ ...object, Body: "0123456789" });
  const whole = [200, undefined, "0123456789"];
  const cases = {
    "bytes=2-4": [206, "bytes 2-4/10", "234"],
    "bytes=7-": [206, "bytes 7-9/10", "789"],
    "bytes=-2": [206, "bytes 8-9/10", "89"],
    "bytes=-20": [206, "bytes 0-9/10", "0123456789"],
    "bytes=9-99999999999999999999": [206, "bytes 9-9/10", "9"],
    "bytes=4-2": whole,
    "bytes=0-1,4-5": whole,
    "lines=1-2": whole,
  };
  for (const [Range, expected] of Object.entries(cases)) {
    const { $metadata, ContentRange, Body } = await s3.getObject({ ...object, Range });
    t.deepEqual([$metadata.httpStatusCode, ContentRange, await Body.transformToString()], expected, Range);
  }
  for (const Range of ["bytes=10-", "bytes=-0"])
    t.is(await outcome(s3.getObject({ ...object, Range })), "416 InvalidRange");
  t.like(await s3.headObject({ ...object, Range: "bytes=2-4" }), { ContentLength: 3 });
  const resumed = (etag) =>
    send(gateway, "GET", `/${Bucket}/key`, { headers: { range: "bytes=8-", "if-range": etag } });
  t.deepEqual([(await resumed(etagOf("0123456789"))).text, (await resumed(OTHER_ETAG)).text], ["89", "0123456789"]);
  t.is(await textOf(s3, { ...object, PartNumber: 1 }), "0123456789");
  t.is(await outcome(s3.getObject({ ...object, PartNumber: 2 })), "416 InvalidPartNumber");
  t.is(await outcome(s3.getObject({ ...object, PartNumber: 1, Range: "bytes=0-1" })), "400 InvalidRequest");
});

test("conditions on a read, and on the source of a copy", async (t) => {
  const { s3, Bucket } = t.context;
  const object = { Bucket, Key: "key" };
  const { ETag } = await s3.putObject({ ...object, Body: "content" });
  const { LastModified } = await s3.headObject(object);
  const cases = [
    [{ IfMatch: `${OTHER_ETAG}, ${ETag}` }, "ok"],
    [{ IfMatch: OTHER_ETAG }, "412"],
    [{ IfNoneMatch: ETag }, "304"],
    [{ IfNoneMatch: "*" }, "304"],
    [{ IfNoneMatch: OTHER_ETAG }, "ok"],
    [{ IfModifiedSince: LastModified }, "304"],
    [{ IfModifiedSince: PAST }, "ok"],
    [{ IfUnmodifiedSince: LastModified }, "ok"],
    [{ IfUnmodifiedSince: PAST }, "412"],
    [{ IfMatch: ETag, IfUnmodifiedSince: PAST }, "ok"],
    [{ IfNoneMatch: ETag, IfModifiedSince: PAST }, "304"],
    [{ IfNoneMatch: OTHER_ETAG, IfModifiedSince: FUTURE }, "ok"],
  ];
  for (const [conditions, expected] of cases) {
    const label = JSON.stringify(conditions);
    t.is((await outcome(s3.getObject({ ...object, ...conditions }))).slice(0, 3), expected, label);
    t.is(await outcome(s3.headObject({ ...object, ...conditions })), expected, label);
    const ofSource = Object.fromEntries(
      Object.entries(conditions).map(([name, value]) => [`CopySource${name}`, value]),
    );
    const copied = await outcome(s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/key`, ...ofSource }));
    t.is(copied, expected === "ok" ? "ok" : "412 PreconditionFailed", label);
  }
});

test("conditions on a put, a copy and a delete", async (t) => {
  const { s3, gateway, Bucket } = t.context;
  const object = { Bucket, Key: "key" };
  await s3.putObject({ Bucket, Key: "source", Body: "new" });
  for (const call of ["putObject", "copyObject"]) {
    const write = (conditions) =>
      outcome(s3[call]({ ...object, Body: "new", CopySource: `${Bucket}/source`, ...conditions }));
    t.is(await write({ IfMatch: etagOf("old") }), "404 NoSuchKey");
    t.is(await write({ IfNoneMatch: "*" }), "ok");
    await s3.putObject({ ...object, Body: "old" });
    t.is(await write({ IfNoneMatch: "*" }), "412 PreconditionFailed");
    t.is(await write({ IfMatch: OTHER_ETAG }), "412 PreconditionFailed");
    t.is(await outcome(s3.deleteObject({ ...object, IfMatch: OTHER_ETAG })), "412 PreconditionFailed");
    t.is(await textOf(s3, object), "old");
    t.is(await write({ IfMatch: etagOf("old") }), "ok");
    t.is(await outcome(s3.deleteObject({ ...object, IfMatch: etagOf("new") })), "ok");
  }
  await s3.putObject({ ...object, Body: "old" });
  const dated = async (method, name, date) =>
    (await send(gateway, method, `/${Bucket}/key`, { body: "", headers: { [name]: date.toUTCString() } })).status;
  for (const method of ["PUT", "DELETE"]) {
    t.is(await dated(method, "if-unmodified-since", PAST), 412);
    t.is(await dated(method, "if-modified-since", FUTURE), 412);
  }
  t.is(await textOf(s3, object), "old");
  t.deepEqual(
    [await dated("PUT", "if-modified-since", PAST), await dated("DELETE", "if-unmodified-since", FUTURE)],
    [200, 204],
  );
});

test("of several conditional writes from one state, exactly one succeeds", async (t) => {
  const { s3, Bucket } = t.context;
  const object = { Bucket, Key: "key" };
  let conditions = { IfNoneMatch: "*" };
  for (let round = 0; round < 3; round++) {
    const bodies = Array.from({ length: 6 }, (_, writer) => `${round} ${writer}`);
    const outcomes = await Promise.all(bodies.map((Body) => outcome(s3.putObject({ ...object, Body, ...conditions }))));
    t.deepEqual(outcomes.toSorted(), [...Array(5).fill("412 PreconditionFailed"), "ok"]);
    const winner = bodies[outcomes.indexOf("ok")];
    t.is(await textOf(s3, object), winner);
    conditions = { IfMatch: etagOf(winner) };
  }
});

test("each checksum is checked, kept and shown, and a wrong one keeps the old object", async (t) => {
  const { s3, Bucket } = t.context;
  const object = { Bucket, Key: "key" };
  const large = bytesFor("large", MiB);
  for (const [ChecksumAlgorithm, hex] of Object.entries(CHECK_VALUES)) {
    const checksum = { [`Checksum${ChecksumAlgorithm}`]: Buffer.from(hex, "hex").toString("base64") };
    const typed = { ...checksum, ChecksumType: "FULL_OBJECT" };
    t.like(await s3.putObject({ ...object, Body: Readable.from([large]), ContentLength: MiB, ChecksumAlgorithm }), {
      ETag: etagOf(large),
    });
    t.like(await s3.putObject({ ...object, Body: "123456789", ...checksum }), typed);
    for (const Body of ["other", large])
      t.is(await outcome(s3.putObject({ ...object, Body, ...checksum })), "400 BadDigest");
    t.like(await s3.headObject({ ...object, ChecksumMode: "ENABLED" }), typed);
    t.like(await s3.listObjectsV2({ Bucket, Prefix: "key" }), {
      Contents: [{ ChecksumAlgorithm: [ChecksumAlgorithm] }],
    });
    const attributes = await s3.getObjectAttributes({
      ...object,
      ObjectAttributes: ["Checksum", "ETag", "ObjectSize"],
    });
    t.like(attributes, {
      Checksum: typed,
      ETag: etagOf("123456789").slice(1, -1),
      ObjectSize: 9,
      StorageClass: undefined,
    });

    await s3.putObject({ Bucket, Key: "source", Body: "123456789" });
    const copy = await s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/source`, ChecksumAlgorithm });
    t.like(copy.CopyObjectResult, typed);
  }
  const withMd5 = (ContentMD5) => outcome(s3.putObject({ ...object, Body: large, ContentMD5 }));
  t.is(await withMd5(md5Of("other").toString("base64")), "400 BadDigest");
  t.is(await withMd5("short"), "400 InvalidDigest");
  t.is(await textOf(s3, object), "123456789");
  t.is(await withMd5(md5Of(large).toString("base64")), "ok");
});

test("a copy keeps or replaces the metadata, and may be onto itself only to change it", async (t) => {
  const { s3, Bucket } = t.context;
  const Body = bytesFor("copied", MiB);
  await s3.putObject({ Bucket, Key: "key", Body, ContentType: "a/b", CacheControl: "no-store", Metadata: { a: "1" } });
  const copy = { Bucket, CopySource: `/${Bucket}/key`, ContentType: "c/d", Metadata: { b: "2" } };
  t.like(await s3.copyObject({ ...copy, Key: "kept" }), { CopyObjectResult: { ETag: etagOf(Body) } });
  t.like(await s3.headObject({ Bucket, Key: "kept" }), { ContentType: "a/b", Metadata: { a: "1", b: undefined } });
  t.is(await outcome(s3.copyObject({ ...copy, Key: "key" })), "400 InvalidRequest");
  await s3.copyObject({ ...copy, Key: "key", MetadataDirective: "REPLACE" });
  const replaced = {
    ContentType: "c/d",
    CacheControl: undefined,
    Metadata: { a: undefined, b: "2" },
    ETag: etagOf(Body),
  };
  t.like(await s3.headObject({ Bucket, Key: "key" }), replaced);
  for (const Key of ["key", "kept"]) t.is(digestOf(await bytesOf(s3, { Bucket, Key })), digestOf(Body));
  const from = (CopySource) => outcome(s3.copyObject({ Bucket, Key: "key", CopySource }));
  t.is(await from(`${Bucket}/missing`), "404 NoSuchKey");
  t.is(await from("missing/key"), "404 NoSuchBucket");
  t.is(await from(`${Bucket}/`), "400 InvalidArgument");
  t.is(await from(".cairn-staging/parts/x"), "400 InvalidBucketName");
});

test("a change of metadata never undoes a put or a delete that it races with", async (t) => {
  const { s3, Bucket } = t.context;
  const object = { Bucket, Key: "key" };
  const touch = () => outcome(s3.copyObject({ ...object, CopySource: `${Bucket}/key`, MetadataDirective: "REPLACE" }));
  for (let round = 0; round < 10; round++) {
    await s3.putObject({ ...object, Body: "old" });
    await Promise.all([touch(), s3.putObject({ ...object, Body: "new" }), touch()]);
    t.is(await textOf(s3, object), "new");
    await Promise.all([touch(), s3.deleteObject(object), touch()]);
    t.is(await outcome(s3.headObject(object)), "404");
  }
});

test("deleting many reports each key, and never takes the bucket's marker", async (t) => {
  const { s3, cairn, Bucket } = t.context;
  for (const Key of ["a", "b", "c"]) await s3.putObject({ Bucket, Key, Body: Key });
  const Objects = [{ Key: "a" }, { Key: "missing" }, { Key: "" }, { Key: "b", ETag: OTHER_ETAG }];
  const { Deleted, Errors } = await s3.deleteObjects({ Bucket, Delete: { Objects } });
  t.deepEqual(Deleted.map(({ Key }) => Key).sort(), ["a", "missing"]);
  t.deepEqual(Errors.map(({ Key, Code }) => `${Key} ${Code}`).sort(), [" InvalidArgument", "b PreconditionFailed"]);
  const many = (count) => Array.from({ length: count }, (_, index) => ({ Key: index === 0 ? "c" : `key ${index}` }));
  t.is(await outcome(s3.deleteObjects({ Bucket, Delete: { Objects: many(1001) } })), "400 MalformedXML");
  t.like(await s3.deleteObjects({ Bucket, Delete: { Objects: many(1000), Quiet: true } }), { Deleted: undefined });
  const paths = (await toArray(cairn.list(`/${Bucket}/**`))).map(({ path }) => path);
  t.deepEqual(paths, [`/${Bucket}/`, `/${Bucket}/b`]);
});
