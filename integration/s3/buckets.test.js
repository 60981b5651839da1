import test from "ava";
import fc from "fast-check";
import { toArray } from "../support/data.js";
import { send } from "../support/raw-s3.js";
import { newBucket, outcome, shareGateway, stagedFor, textOf, uploadParts } from "../support/s3.js";

await shareGateway(test);

const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));
const namesIn = ({ Buckets }) => Buckets.map(({ Name }) => Name);

test("a bucket is created, found, and deleted once it is empty", async (t) => {
  const { s3, cairn, Bucket } = t.context;
  t.is(await outcome(s3.createBucket({ Bucket })), "409 BucketAlreadyOwnedByYou");
  t.like(await s3.headBucket({ Bucket }), { BucketRegion: "us-east-1" });
  t.falsy((await s3.getBucketLocation({ Bucket })).LocationConstraint);
  t.is((await s3.getBucketVersioning({ Bucket })).Status, undefined);
  t.like(await s3.listObjectsV2({ Bucket }), { KeyCount: 0, Contents: undefined, IsTruncated: false });

  await s3.putObject({ Bucket, Key: "/", Body: "x" });
  t.is(await outcome(s3.deleteBucket({ Bucket })), "409 BucketNotEmpty");
  await s3.deleteObject({ Bucket, Key: "/" });
  await uploadParts(s3, { Bucket, Key: "unfinished" }, ["part"]);
  await s3.deleteBucket({ Bucket });
  t.deepEqual([...(await toArray(cairn.list(`/${Bucket}/**`))), ...(await stagedFor(cairn, Bucket))], []);

  t.is(await outcome(s3.headBucket({ Bucket })), "404");
  const input = { Bucket, Key: "key", Body: "x", UploadId: "id" };
  const calls = "deleteBucket listObjects putObject getObject deleteObject createMultipartUpload listParts";
  for (const call of calls.split(" ")) t.is(await outcome(s3[call](input)), "404 NoSuchBucket", call);
});

test("bucket names follow S3's rules", async (t) => {
  const { gateway } = t.context;
  const bad = [
    "ab",
    "a".repeat(64),
    "Upper",
    "a_b",
    "-ab",
    "ab.",
    "a..b",
    "10.0.0.1",
    "xn--ab",
    "ab-s3alias",
    "a%2Fbc",
  ];
  for (const name of [...bad, "..", ".cairn-staging", "/key"])
    t.is((await send(gateway, "PUT", `/${name}`)).outcome, "400 InvalidBucketName", name);
  for (const name of ["abc", "a".repeat(63), "1.2.3", "a-b.c"])
    t.is((await send(gateway, "PUT", `/${name}`)).status, 200);
});

test("a folder that was made natively is a bucket, and outlasts its last object", async (t) => {
  const { s3, cairn } = t.context;
  for (const path of ["/native/file", "/native-2/file", "/native.3/file", "/Native/file", "/native-file"])
    await cairn.create(path, "content");
  t.deepEqual(namesIn(await s3.listBuckets({ Prefix: "native" })), ["native", "native-2", "native.3"]);
  const first = await s3.listBuckets({ Prefix: "native", MaxBuckets: 2 });
  const rest = await s3.listBuckets({ Prefix: "native", ContinuationToken: first.ContinuationToken });
  t.deepEqual([namesIn(first).length, rest.ContinuationToken], [2, undefined]);
  t.deepEqual([...namesIn(first), ...namesIn(rest)], ["native", "native-2", "native.3"]);

  t.is(await textOf(s3, { Bucket: "native", Key: "file" }), "content");
  await s3.deleteObject({ Bucket: "native", Key: "file" });
  t.is(await outcome(s3.headBucket({ Bucket: "native" })), "ok");
  t.is(await outcome(s3.createBucket({ Bucket: "native-file" })), "409 BucketAlreadyExists");

  await cairn.create("/native/", "content at the marker's path");
  t.is(await outcome(s3.deleteBucket({ Bucket: "native" })), "409 BucketNotEmpty");
});

/** Each kind of listing, as the next page's input and this page's objects. */
const LISTINGS = {
  listObjects: (page, input) => [
    { Marker: input.Delimiter ? page.NextMarker : page.Contents?.at(-1).Key },
    page.Contents,
  ],
  listObjectsV2: (page) => [{ ContinuationToken: page.NextContinuationToken }, page.Contents],
  listObjectVersions: (page) => [
    { KeyMarker: page.NextKeyMarker, VersionIdMarker: page.NextVersionIdMarker },
    page.Versions,
  ],
  listMultipartUploads: (page) => [
    { KeyMarker: page.NextKeyMarker, UploadIdMarker: page.NextUploadIdMarker },
    page.Uploads,
  ],
};

async function listAll(s3, call, input, size, after) {
  const names = [];
  for (let next = { Marker: after, StartAfter: after, KeyMarker: after }; ;) {
    const page = await s3[call]({ ...input, ...next, MaxKeys: size, MaxUploads: size });
    const [following, objects = []] = LISTINGS[call](page, input);
    const found = [...objects.map(({ Key }) => Key), ...(page.CommonPrefixes ?? []).map(({ Prefix }) => `${Prefix} *`)];
    if (found.length > size || (page.IsTruncated && found.length < size)) throw new Error("A page has the wrong size.");
    names.push(...found);
    if (!page.IsTruncated) return names.sort(byBytes);
    next = following;
  }
}

test("every listing agrees with a model, for any prefix, delimiter, start and page size", async (t) => {
  const { s3, Bucket } = t.context;
  const unit = fc.constantFrom("a", "b", "/", "-", "0", "*", "\ud7ff", "\ue000", "\u{10000}", "\u{10ffff}");
  const text = (minLength, maxLength) => fc.string({ unit, minLength, maxLength });
  const keys = [...new Set(fc.sample(text(1, 4), { seed: 1, numRuns: 70 }))];
  await Promise.all(keys.map((Key) => s3.putObject({ Bucket, Key, Body: Key })));
  await Promise.all(keys.map((Key) => s3.createMultipartUpload({ Bucket, Key })));
  await s3.putObject({ Bucket: await newBucket(s3), Key: "a", Body: "x" });

  const calls = fc.constantFrom(...Object.keys(LISTINGS));
  const sizes = fc.constantFrom(1, 7, 20, 1000);
  const property = fc.asyncProperty(calls, text(0, 1), text(0, 2), text(0, 2), sizes, async (...drawn) => {
    const [call, Prefix, Delimiter, after, size] = drawn;
    const expected = new Set();
    for (const key of keys.filter((key) => key.startsWith(Prefix))) {
      const cut = Delimiter ? key.indexOf(Delimiter, Prefix.length) : -1;
      const name = cut === -1 ? key : key.slice(0, cut + Delimiter.length);
      if (byBytes(name, after) > 0) expected.add(cut === -1 ? name : `${name} *`);
    }
    t.deepEqual(await listAll(s3, call, { Bucket, Prefix, Delimiter }, size, after), [...expected].sort(byBytes));
  });
  await fc.assert(property, { seed: 2, numRuns: 60 });
});

test("a listing is in the order of UTF-8 bytes, encodes on request, and checks its parameters", async (t) => {
  const { s3, gateway, Bucket } = t.context;
  const keys = ["a b+c%/\u0001", "\ue000", "\u{10000}"];
  for (const Key of keys) await s3.putObject({ Bucket, Key, Body: "content" });
  const { Contents } = await s3.listObjectsV2({ Bucket, EncodingType: "url", FetchOwner: true });
  t.like(Contents, [
    { Key: "a%20b%2Bc%25/%01", Size: 7, StorageClass: "STANDARD", Owner: { ID: "cairn" } },
    { Key: "%EE%80%80" },
    { Key: "%F0%90%80%80" },
  ]);
  const encoded = await s3.listObjects({ Bucket, EncodingType: "url", Prefix: "a ", Delimiter: "+", Marker: "a " });
  t.like(encoded, { Prefix: "a%20", Delimiter: "%2B", Marker: "a%20", CommonPrefixes: [{ Prefix: "a%20b%2B" }] });
  t.like(await s3.listObjectsV2({ Bucket, MaxKeys: 0 }), { KeyCount: 0, IsTruncated: false });
  t.like(await s3.listObjectsV2({ Bucket, MaxKeys: 5000 }), { KeyCount: 3, MaxKeys: 1000 });
  t.like(await s3.listObjectsV2({ Bucket, Prefix: "x".repeat(3000) }), { KeyCount: 0 });
  for (const query of [
    "max-keys=-1",
    "max-keys=x",
    "encoding-type=x",
    "list-type=3",
    "list-type=2&continuation-token=!",
  ])
    t.is((await send(gateway, "GET", `/${Bucket}?${query}`)).outcome, "400 InvalidArgument", query);
});

test("a clean-up tool can list versions and delete them", async (t) => {
  const { s3, Bucket } = t.context;
  for (const Key of ["one", "two"]) await s3.putObject({ Bucket, Key, Body: Key });
  const { Versions } = await s3.listObjectVersions({ Bucket });
  t.like(Versions, [{ Key: "one", VersionId: "null", IsLatest: true }, { Key: "two" }]);
  t.is(await outcome(s3.deleteObject({ Bucket, Key: "one", VersionId: "7" })), "400 InvalidArgument");
  t.is(await textOf(s3, { Bucket, Key: "one", VersionId: "null" }), "one");
  await s3.deleteObject({ Bucket, Key: "one", VersionId: "null" });
  const { Deleted } = await s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key: "two", VersionId: "null" }] } });
  t.deepEqual(Deleted, [{ Key: "two", VersionId: "null" }]);
  t.is(await outcome(s3.deleteBucket({ Bucket })), "ok");
});
