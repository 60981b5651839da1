// Makes integration/fixtures/format-N for the disk format that this build writes. Run it once for each new format,
// after `npm run build`: node scripts/make-fixture.js
import { existsSync } from "node:fs";
import { cp, mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";
import { connect } from "cairnfs";
import { checksumOf } from "#core/checksum.js";
import { isHidden } from "#core/hidden.js";
import { LONGEST_PERIOD_MS } from "#core/limits.js";
import { credentialToWire } from "#proto/credentials.js";
import { GrpcTransport } from "#rpc/grpc-transport.js";
import { Peers } from "#rpc/peers.js";
import { GATEWAY_KEYS } from "../integration/support/cluster.js";
import { digestOf } from "../integration/support/data.js";
import { freePort } from "../integration/support/ports.js";
import { ServerProcess } from "../integration/support/processes.js";
import { s3At, uploadParts } from "../integration/support/s3.js";
import { describeBucket, describeCredentials, describeKept } from "../integration/support/stored-state.js";
import { eventually } from "../integration/support/wait.js";

const FIXTURES = fileURLToPath(new URL("../integration/fixtures/", import.meta.url));
const LEFT_OUT = new Set(["ballast", "lock"]);
const ODD_NAMES = ["/a b+%231", "/a//../b", "/[id].tsx", "/line\nbreak", "/\u{e000}", "/\u{10000}"];

/** Resolves to what a reader must find. */
async function populate(cairn, leader, peers, gateway) {
  const [files, tombstones] = [new Map(), []];
  async function put(path, content, attributes = {}) {
    const data = Buffer.from(content);
    const { term, version, chain } = await leader.doCreate({ path });
    const modifiedMs = Date.now();
    const entry = {
      path,
      revision: version,
      version,
      size: BigInt(data.length),
      checksum: checksumOf(data),
      modifiedMs: BigInt(modifiedMs),
      attributes,
    };
    const { result } = await peers.store(chain[0]).put({ term, entry, data, chain: chain.slice(1) });
    if (result.holders.length !== 3) throw new Error(`${path} did not reach every store.`);
    const sha256 = digestOf(data);
    files.set(path, { path, revision: String(version), size: data.length, modifiedMs, attributes, sha256 });
  }
  async function remove(path) {
    await cairn.delete(path);
    files.delete(path);
  }

  await put("/inline", "in the index\n");
  await put("/empty", "");
  // Two blocks, which makes it a file, and repetitive, which keeps it small in the repository.
  await put("/blob", Buffer.alloc(66_000, "in a blob file\n"));
  await put("/attributes", "{}", { "content-type": "application/json", clé: "värde" });
  for (const path of [...ODD_NAMES, "/overwritten", "/collected", "/deleted"]) await put(path, path);
  await remove("/collected");
  await cairn.setFolder("/kept", { keepMs: LONGEST_PERIOD_MS, quotaBytes: 1_000_000 });
  for (const content of ["first\n", "second\n"]) await put("/kept/file", content, { "user.says": content });
  await put("/kept/deleted", "deleted\n");
  await remove("/kept/deleted");
  const { blocker } = await leader.collect({});
  if (blocker) throw new Error(blocker);
  // Everything so far lives by the watermark alone.
  await put("/overwritten", "after the round\n");
  await remove("/deleted");
  // Two entries that share a blob, one of them with several extents and a lineage.
  await cairn.copy("/blob", "/edited");
  await cairn.append("/edited", "appended\n");
  const { revision, size, modified } = await cairn.create("/edited", "overwritten", { offset: 60_000 });
  const sha256 = digestOf(await cairn.readFile("/edited"));
  files.set("/edited", {
    path: "/edited",
    revision: String(revision),
    size,
    modifiedMs: modified.getTime(),
    attributes: {},
    sha256,
  });
  const s3 = await populateThroughS3(gateway);
  const credentials = await populateCredentials(leader);
  await eventually(async () => (await leader.status({})).underReplicated === 0n);
  const [store] = (await cairn.stat("/bucket/")).replicas;
  for await (const { entries } of peers.store(store).listFilesAndTombstones({}))
    for (const { entry } of entries) {
      const { path, revision, size, modifiedMs, attributes } = entry;
      if (isHidden(path)) continue;
      if (entry.tombstone) tombstones.push(path);
      else if (!files.has(path)) {
        const sha256 = digestOf(await cairn.readFile(path));
        const numbers = { revision: String(revision), size: Number(size), modifiedMs: Number(modifiedMs) };
        files.set(path, { path, ...numbers, attributes, sha256 });
      }
    }
  const inByteOrder = (a, b) => Buffer.compare(Buffer.from(a.path), Buffer.from(b.path));
  const kept = await describeKept(cairn, "/kept");
  return { files: [...files.values()].sort(inByteOrder), tombstones, s3, kept, credentials };
}

/** Resolves to what HeadObject says of each object, and to the completion of an upload that is left unfinished. */
async function populateThroughS3(gateway) {
  const [s3, Bucket] = [s3At(gateway), "bucket"];
  const settings = { Bucket, CacheControl: "no-store", Metadata: { colour: "blue" }, ChecksumAlgorithm: "SHA256" };
  await s3.createBucket({ Bucket });
  await s3.putObject({ ...settings, Key: "put", Body: "put\n" });
  await s3.completeMultipartUpload(await uploadParts(s3, { ...settings, Key: "completed" }, ["completed\n"]));
  const unfinished = await uploadParts(s3, { ...settings, Key: "unfinished" }, ["unfinished\n"]);
  const heads = {};
  for (const Key of ["put", "completed"]) {
    const { $metadata, LastModified, ...head } = await s3.headObject({ Bucket, Key, ChecksumMode: "ENABLED" });
    heads[Key] = head;
  }
  const locked = await populateLockedBucket(s3, "locked");
  s3.destroy();
  return { heads, unfinished, locked };
}

/** Its periods are long enough that the fixture never outlives them. */
async function populateLockedBucket(s3, Bucket) {
  const Tagging = { TagSet: [{ Key: "team", Value: "blue" }] };
  await s3.createBucket({ Bucket });
  await s3.putObject({ Bucket, Key: "file", Body: "null\n" });
  await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  const Rule = { DefaultRetention: { Mode: "GOVERNANCE", Years: 50 } };
  await s3.putObjectLockConfiguration({ Bucket, ObjectLockConfiguration: { ObjectLockEnabled: "Enabled", Rule } });
  const lock = { ObjectLockMode: "COMPLIANCE", ObjectLockRetainUntilDate: new Date("2099-01-01T00:00:00Z") };
  await s3.putObject({ Bucket, Key: "file", Body: "locked\n", ...lock });
  await s3.putObject({ Bucket, Key: "file", Body: "held\n", ObjectLockLegalHoldStatus: "ON", ACL: "public-read" });
  await s3.putObjectTagging({ Bucket, Key: "file", Tagging });
  // Removing this one makes the one before it live again, as a stand-in.
  const { VersionId } = await s3.putObject({ Bucket, Key: "file", Body: "removed\n" });
  await s3.deleteObject({ Bucket, Key: "file", VersionId, BypassGovernanceRetention: true });
  await s3.putObject({ Bucket, Key: "deleted", Body: "under a marker\n" });
  await s3.deleteObject({ Bucket, Key: "deleted" });

  const Rules = [{ ID: "old", Status: "Enabled", Filter: { Prefix: "logs/" }, Expiration: { Days: 30 } }];
  await s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } });
  const CORSRules = [{ AllowedOrigins: ["https://example.com"], AllowedMethods: ["GET"] }];
  await s3.putBucketCors({ Bucket, CORSConfiguration: { CORSRules } });
  const Resource = `arn:aws:s3:::${Bucket}/public/*`;
  const Statement = [{ Effect: "Allow", Principal: "*", Action: "s3:GetObject", Resource }];
  await s3.putBucketPolicy({ Bucket, Policy: JSON.stringify({ Version: "2012-10-17", Statement }) });
  await s3.putBucketAcl({ Bucket, ACL: "public-read" });
  await s3.putBucketTagging({ Bucket, Tagging });
  await s3.putPublicAccessBlock({ Bucket, PublicAccessBlockConfiguration: { BlockPublicPolicy: true } });
  return describeBucket(s3, Bucket);
}

/** A token and a revoked key. They are only entries of the list, since the cluster has no secret. */
async function populateCredentials(leader) {
  const common = { role: "read-write", signer: "00000000", createdMs: 0 };
  const token = { ...common, id: `CR${"A".repeat(18)}`, kind: "token", name: "laptop", expiresMs: Date.UTC(2099, 0) };
  const key = credentialToWire({ ...common, id: `CR${"B".repeat(18)}`, kind: "key", name: "job", prefix: "/bucket/" });
  for (const credential of [credentialToWire(token), key]) await leader.addCredential({ credential });
  await leader.revokeCredential({ kind: key.kind, name: key.name });
  return describeCredentials(leader);
}

async function runCluster(dir) {
  const gateway = `127.0.0.1:${await freePort()}`;
  const dev = await new ServerProcess("dev", { dir, listen: "127.0.0.1:0", gateway, ...GATEWAY_KEYS }).start();
  const [cairn, transport] = [await connect({ nameserver: dev.address }), new GrpcTransport()];
  try {
    const peers = new Peers(transport);
    return await populate(cairn, peers.nameserver(dev.address), peers, gateway);
  } finally {
    transport.close();
    await cairn.close();
    await dev.stop();
  }
}

async function save(dir, contents) {
  const [format] = /\d+/.exec(await readFile(join(dir, "store-1", "format"), "utf8"));
  const fixture = join(FIXTURES, `format-${format}`);
  if (existsSync(fixture)) throw new Error(`${fixture} exists, and a released format's fixture must never change.`);
  await cp(dir, join(fixture, "dev"), { recursive: true, filter: (path) => !LEFT_OUT.has(basename(path)) });
  await writeFile(join(fixture, "contents.json"), `${JSON.stringify(contents, null, 2)}\n`);
  await mkdir(join(fixture, "znodes"));
  const { nodes } = JSON.parse(await readFile(join(dir, "oracle", "oracle.json"), "utf8"));
  for (const [path, { data }] of Object.entries(nodes)) await writeFile(join(fixture, "znodes", path), data);
  console.log(`Made ${fixture}`);
}

const dir = await mkdtemp(join(tmpdir(), "cairn-fixture-"));
try {
  await save(dir, await runCluster(dir));
} finally {
  await rm(dir, { recursive: true, force: true });
}
