// Something of everything that a user can store, and the check that all of it is still there.
import { bytesFor, digestOf, KiB, MiB, toArray } from "../../../support/data.js";
import { bytesOf, uploadParts } from "../../../support/s3.js";

const Bucket = "bucket";
/** The files that are compared. A load writes elsewhere. */
const KEPT = `/{kept,${Bucket}}/**`;
const SMALLEST_PART = 5 * MiB;
const ODD_NAMES = ["/kept/a b+%231", "/kept/a//../b", "/kept/[id].tsx", "/kept/line\nbreak", "/kept/\u{10000}"];
const ATTRIBUTES = {
  contentType: "application/json",
  metadata: { clé: "värde" },
  executable: true,
  modified: new Date("2001-02-03T04:05:06.007Z"),
};
const OBJECT_SETTINGS = { Bucket, CacheControl: "no-store", Metadata: { colour: "blue" }, ChecksumAlgorithm: "SHA256" };

/** Resolves to what a reader must find. `collect` runs a round of collection. */
export async function storeEverything({ cairn, s3, collect }) {
  const contents = new Map([...(await storeFiles(cairn, collect)), ...(await storeObjects(s3))]);
  const files = [];
  // Collection raises versions.
  for await (const { version, ...info } of cairn.list(KEPT))
    files.push({ ...info, sha256: digestOf(contents.get(info.path)) });
  if (files.length !== contents.size) throw new Error(`The release lists ${files.length} of ${contents.size} files.`);
  const heads = {};
  for (const Key of ["put", "completed"]) heads[Key] = await headOf(s3, Key);
  const parts = [bytesFor("unfinished", SMALLEST_PART), Buffer.from("the last part")];
  const completion = await uploadParts(s3, { ...OBJECT_SETTINGS, Key: "unfinished" }, parts);
  return { files, heads, unfinished: { completion, sha256: digestOf(Buffer.concat(parts)) } };
}

async function storeFiles(cairn, collect) {
  const contents = new Map();
  async function create(path, size, options) {
    contents.set(path, bytesFor(`${path} ${size}`, size));
    await cairn.create(path, contents.get(path), options);
  }
  async function append(path, size) {
    const bytes = bytesFor("appended", size);
    contents.set(path, Buffer.concat([contents.get(path), bytes]));
    await cairn.append(path, bytes);
  }
  async function copy(from, to) {
    contents.set(to, Buffer.from(contents.get(from)));
    await cairn.copy(from, to);
  }
  async function remove(path) {
    contents.delete(path);
    await cairn.delete(path);
  }

  await create("/kept/empty", 0);
  await create("/kept/small", 100);
  await create("/kept/medium", 200 * KiB);
  // More than one blob holds.
  await create("/kept/large", 65 * MiB);
  await create("/kept/attributes", 2, ATTRIBUTES);
  for (const path of [...ODD_NAMES, "/kept/overwritten", "/kept/collected", "/kept/appended"]) await create(path, 10);
  contents.set((await cairn.mkdir("/kept/folder")).path, "");
  await remove("/kept/collected");
  await collect();

  await create("/kept/overwritten", 20);
  for (const size of [10, 300 * KiB, 10]) await append("/kept/appended", size);
  await copy("/kept/medium", "/kept/edited");
  contents.get("/kept/edited").write("edit", 70 * KiB);
  await cairn.create("/kept/edited", "edit", { offset: 70 * KiB });
  // The copy is left as the only user of the bytes that they shared.
  await create("/kept/deleted", 300 * KiB);
  await copy("/kept/deleted", "/kept/copied");
  await remove("/kept/deleted");
  return contents;
}

async function storeObjects(s3) {
  const parts = [bytesFor("completed", SMALLEST_PART), Buffer.from("the last part")];
  await s3.createBucket({ Bucket });
  await s3.putObject({ ...OBJECT_SETTINGS, Key: "put", Body: "put" });
  await s3.completeMultipartUpload(await uploadParts(s3, { ...OBJECT_SETTINGS, Key: "completed" }, parts));
  return Object.entries({
    [`/${Bucket}/`]: "",
    [`/${Bucket}/put`]: "put",
    [`/${Bucket}/completed`]: Buffer.concat(parts),
  });
}

async function headOf(s3, Key) {
  const { $metadata, ...head } = await s3.headObject({ Bucket, Key, ChecksumMode: "ENABLED" });
  return head;
}

/** No file is missing or changed, and no deleted one is back. */
export async function assertFilesWhole(t, cairn, { files }) {
  const listed = await toArray(cairn.list(KEPT));
  t.deepEqual(
    listed.map(({ path }) => path),
    files.map(({ path }) => path),
  );
  for (const [index, info] of listed.entries()) {
    const found = { ...info, sha256: digestOf(await cairn.readFile(info.path)) };
    // A later library may tell more of a file.
    t.deepEqual(Object.fromEntries(Object.keys(files[index]).map((name) => [name, found[name]])), files[index]);
  }
}

/** It finishes the unfinished upload, so it can be run only once. */
export async function assertObjectsWhole(t, s3, { files, heads, unfinished: { completion, sha256 } }) {
  for (const [Key, head] of Object.entries(heads)) {
    t.like(await headOf(s3, Key), head);
    t.is(digestOf(await bytesOf(s3, { Bucket, Key })), files.find(({ path }) => path === `/${Bucket}/${Key}`).sha256);
  }
  const { Key, UploadId, MultipartUpload } = completion;
  t.like(await s3.listMultipartUploads({ Bucket }), { Uploads: [{ Key, UploadId }] });
  t.like(await s3.listParts({ Bucket, Key, UploadId }), { Parts: MultipartUpload.Parts });
  await s3.completeMultipartUpload(completion);
  t.is(digestOf(await bytesOf(s3, { Bucket, Key })), sha256);
  t.like(await headOf(s3, Key), { CacheControl: "no-store", Metadata: { colour: "blue" }, ChecksumType: "COMPOSITE" });
  await s3.deleteObject({ Bucket, Key });
}

/** Each store is checked by itself, since the others would hide what one had lost. `cli` runs a client command. */
export async function assertCopiesWhole(t, cli, { files }) {
  const admin = async (...args) => {
    const { code, stderr, json } = await cli(["admin", ...args, "--json"]);
    t.is(code, 0, stderr);
    return json;
  };
  const scrubbed = await admin("scrub");
  t.deepEqual(
    scrubbed.flatMap(({ damaged }) => damaged),
    [],
  );
  const held = (await Promise.all(scrubbed.map(({ address }) => admin("filestore", address, "list")))).flat();
  for (const { path, revision, checksum } of files) {
    const copies = held.filter((copy) => copy.path === path && BigInt(copy.revision) === revision);
    t.true(copies.filter((copy) => copy.checksum === checksum).length >= 3, `${path} has three copies`);
  }
}
