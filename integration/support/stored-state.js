// What a cluster keeps beside its files, in a form that a fixture can record.
import { credentialFromWire } from "#proto/credentials.js";
import { toArray } from "./data.js";
import { textOf } from "./s3.js";

const DOCUMENTS = [
  "getBucketVersioning",
  "getObjectLockConfiguration",
  "getBucketLifecycleConfiguration",
  "getBucketCors",
  "getBucketPolicy",
  "getBucketTagging",
  "getPublicAccessBlock",
  "getBucketAcl",
];

/** A bucket's configuration, and each version with its text and marks, as plain JSON. */
export async function describeBucket(s3, Bucket) {
  const ask = async (call, input) => ({ ...(await s3[call]({ Bucket, ...input })), $metadata: undefined });
  const state = { Bucket, versions: [] };
  for (const call of DOCUMENTS) state[call] = await ask(call);
  const { Versions, DeleteMarkers } = await ask("listObjectVersions");
  for (const { Key, VersionId, IsLatest, ETag } of Versions) {
    const version = { Bucket, Key, VersionId };
    const { ObjectLockMode, ObjectLockRetainUntilDate, ObjectLockLegalHoldStatus } = await ask("headObject", version);
    state.versions.push({
      ...{ Key, VersionId, IsLatest, ETag, ObjectLockMode, ObjectLockRetainUntilDate, ObjectLockLegalHoldStatus },
      text: await textOf(s3, version),
      tags: (await ask("getObjectTagging", version)).TagSet,
      grants: (await ask("getObjectAcl", version)).Grants,
    });
  }
  return JSON.parse(JSON.stringify({ ...state, DeleteMarkers }));
}

/** A folder's settings and its history with every revision's text, as plain JSON. */
export async function describeKept(cairn, folder) {
  const describe = async ({ path, revision, time, deleted, metadata }) => ({
    ...{ path, revision: String(revision), time: time.toJSON(), metadata },
    text: deleted ? null : String(await cairn.readFile(path, { revision })),
  });
  const { keepMs, quotaBytes } = await cairn.folder(folder);
  return { folder, keepMs, quotaBytes, history: await Promise.all((await cairn.history(folder)).map(describe)) };
}

export async function describeCredentials(leader) {
  const pages = await toArray(leader.listCredentials({}));
  return JSON.parse(JSON.stringify(pages.flatMap(({ credentials }) => credentials.map(credentialFromWire))));
}
