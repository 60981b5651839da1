// The gateway as a process of its own, on real ZooKeeper.
import { once } from "node:events";
import { readFile, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import test from "ava";
import { GATEWAY_KEYS, shareZooKeeper, startCluster, temporaryDirectory } from "../support/cluster.js";
import { bytesFor, digestOf, MiB, toArray } from "../support/data.js";
import { freePort } from "../support/ports.js";
import { runCairn, ServerProcess, toFlags } from "../support/processes.js";
import { openRequest } from "../support/raw-s3.js";
import { assertRefused } from "../support/refusal.js";
import { bytesOf, newBucket, outcome, s3At, textOf, uploadParts } from "../support/s3.js";
import { makeSecurity } from "../support/security.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);

const KEYS_FILE = `
# Each key has the rights that follow it.
reader  reader-secret
team    team-secret    role=read-write prefix="/photos/our team"
expired expired-secret role=read-write expires=2020-01-01
`;

test.serial("over TLS, each key has its own rights, and none has more than the gateway's token", async (t) => {
  const directory = await temporaryDirectory(t);
  const security = await makeSecurity(directory);
  const [keysFile, tokenFile] = [join(directory, "keys"), join(directory, "token")];
  await writeFile(keysFile, KEYS_FILE);
  await writeFile(tokenFile, security.keyring.issue({ role: "read-write", prefix: "/photos/our team/" }));
  const cluster = await startCluster(t, { stores: 1, nameserverFlags: { replicas: 1 }, security });
  const [gateway, confinedGateway] = await Promise.all([
    cluster.addGateway({ keysFile }),
    cluster.addGateway({ secretFile: undefined, tokenFile }),
  ]);
  const { ca } = security;
  const as = (accessKey) => s3At(gateway.address, { ca, keys: { accessKey, secretKey: `${accessKey}-secret` } });
  const [owner, reader, Bucket] = [s3At(gateway.address, { ca }), as("reader"), "photos"];
  for (const Bucket of ["photos", "private"]) await owner.createBucket({ Bucket });
  await s3At(confinedGateway.address, { ca }).putObject({ Bucket, Key: "our team/a", Body: "the folder's first" });
  for (const Bucket of ["photos", "private"]) {
    for (const Key of ["our team/a", "our team-mates/b", "secret"]) await owner.putObject({ Bucket, Key, Body: Key });
  }
  const foreign = await uploadParts(owner, { Bucket, Key: "secret" }, ["part"]);
  const input = { ...foreign, Body: "x", PartNumber: 1, CopySource: "photos/our%20team/a" };
  const writes = "putObject copyObject deleteObject createMultipartUpload uploadPart abortMultipartUpload deleteBucket";

  t.is(await outcome(as("expired").listBuckets({})), "403 AccessDenied");
  t.is(await textOf(reader, { Bucket, Key: "secret" }), "secret");
  for (const call of [...writes.split(" "), "completeMultipartUpload", "createBucket"])
    t.is(await outcome(reader[call](input)), "403 AccessDenied", call);

  for (const s3 of [as("team"), s3At(confinedGateway.address, { ca })]) {
    for (const call of [...writes.split(" "), "completeMultipartUpload", "getObject", "listParts"])
      t.regex(await outcome(s3[call](input)), call === "deleteBucket" ? /^40[39]/ : /^403 AccessDenied/, call);
    t.is(await outcome(s3.listObjectsV2({ Bucket: "private" })), "403 AccessDenied");
    t.is(await outcome(s3.createBucket({ Bucket: "another" })), "403 AccessDenied");
    t.is(await outcome(s3.copyObject({ Bucket, Key: "our team/c", CopySource: "photos/secret" })), "403 AccessDenied");
    t.like(await s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key: "secret" }] } }), {
      Errors: [{ Code: "AccessDenied" }],
    });
    t.deepEqual(
      (await s3.listBuckets({})).Buckets.map(({ Name }) => Name),
      ["photos"],
    );
    const top = await s3.listObjectsV2({ Bucket, Delimiter: "/" });
    t.like(top, { KeyCount: 1, CommonPrefixes: [{ Prefix: "our team/" }] });

    const own = await uploadParts(s3, { Bucket, Key: "our team/c" }, ["own"]);
    t.deepEqual(
      (await s3.listMultipartUploads({ Bucket })).Uploads.map(({ Key }) => Key),
      ["our team/c"],
    );
    t.is(await outcome(s3.uploadPartCopy({ ...own, PartNumber: 2, CopySource: "photos/secret" })), "403 AccessDenied");
    await s3.completeMultipartUpload(own);
    t.is(await textOf(s3, own), "own");
  }
  await owner.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  const Rule = { DefaultRetention: { Mode: "GOVERNANCE", Days: 1 } };
  const locking = { Bucket, ObjectLockConfiguration: { ObjectLockEnabled: "Enabled", Rule } };
  await owner.putObjectLockConfiguration(locking);
  for (const s3 of [as("team"), s3At(confinedGateway.address, { ca })]) {
    const ours = { Bucket, Key: "our team/locked" };
    const { VersionId } = await s3.putObject({ ...ours, Body: "x" });
    const held = { Bucket, Key: "our team/held" };
    await s3.putObject({ ...held, Body: "x", ObjectLockLegalHoldStatus: "ON" });
    const refused = [
      s3.deleteObject({ ...ours, VersionId, BypassGovernanceRetention: true }),
      s3.putObjectLegalHold({ ...held, LegalHold: { Status: "OFF" } }),
      s3.putObjectLockConfiguration(locking),
      s3.putBucketAcl({ Bucket, ACL: "public-read" }),
      s3.deleteBucketLifecycle({ Bucket }),
      s3.putObjectAcl({ Bucket, Key: "secret", ACL: "public-read" }),
      s3.getObject({ Bucket, Key: "secret", VersionId: "null" }),
    ];
    t.deepEqual(await Promise.all(refused.map(outcome)), Array(refused.length).fill("403 AccessDenied"));
    const { Versions } = await s3.listObjectVersions({
      Bucket,
      KeyMarker: "our team-mates/b",
      VersionIdMarker: "999999",
    });
    t.true(Versions.length > 0 && Versions.every(({ Key }) => Key.startsWith("our team/")));
  }
  await uploadParts(owner, { Bucket, Key: "our team" }, ["beside the folder, and not in it"]);
  const confined = await cluster.connect(security.options({ role: "read-write", prefix: "/photos/our team/" }));
  for (const area of ["uploads", "parts"]) t.deepEqual(await toArray(confined.list(`/.cairn-staging/${area}/**`)), []);
  await t.throwsAsync(confined.create("/.cairn-staging/other/photos/our team/x", "x"), { code: "denied" });
  t.is(await textOf(owner, { Bucket, Key: "secret" }), "secret");
  t.notRegex(gateway.log, /-secret|a\/secret/);
});

test.serial("uploads ride out the leader's death, and a partial view answers 503 to everything", async (t) => {
  const cluster = await startCluster(t, { nameservers: 2, stores: 4, nameserverFlags: { startupWait: "1s" } });
  const [gateway, impatient] = await Promise.all([cluster.addGateway(), cluster.addGateway({ timeout: "300ms" })]);
  const s3 = s3At(gateway.address, { maxAttempts: 1 });
  const Bucket = await newBucket(s3);
  const bytes = bytesFor("failover", 5 * MiB);
  const completion = await uploadParts(s3, { Bucket, Key: "parts" }, [bytes, "one", "two"]);
  const cairn = await cluster.connect();
  const holders = new Set();
  await cluster.untilReplicated();
  for await (const { path } of cairn.list("/.cairn-staging/**")) holders.add(String((await cairn.stat(path)).replicas));
  t.is(holders.size, 1, "the parts are on the record's stores");

  const Body = new PassThrough();
  const put = s3.putObject({ Bucket, Key: "streamed", Body, ContentLength: 2 * bytes.length });
  if (!Body.write(bytes)) await once(Body, "drain");
  const leader = await cluster.leader();
  await leader.kill();
  Body.end(bytes);
  completion.MultipartUpload.Parts.pop();
  await Promise.all([put, s3.completeMultipartUpload(completion)]);
  t.is(digestOf(await bytesOf(s3, { Bucket, Key: "streamed" })), digestOf(Buffer.concat([bytes, bytes])));
  t.is(await textOf(s3, { Bucket, Key: "parts", PartNumber: 2 }), "one");

  await Promise.all([(await cluster.leader()).kill(), ...cluster.stores.slice(0, 2).map((store) => store.kill())]);
  await leader.start();
  await eventually(async () => (await cairn.stat(`/${Bucket}/streamed`)).stale);
  const once503 = s3At(impatient.address, { maxAttempts: 1 });
  const calls = "getObject headObject deleteObject listObjectsV2 headBucket listBuckets listParts".split(" ");
  const inputs = [
    { Bucket, Key: "missing" },
    { Bucket, Key: "streamed" },
    { Bucket: "missing", Key: "missing" },
  ];
  const outcomes = calls.flatMap((call) =>
    inputs.map((input) => outcome(once503[call]({ ...input, UploadId: completion.UploadId }))),
  );
  t.deepEqual([...new Set(await Promise.all(outcomes))].sort(), ["503", "503 ServiceUnavailable"]);
});

test.serial("it counts its calls, and at SIGTERM finishes the upload that is under way", async (t) => {
  const cluster = await startCluster(t, { stores: 1, nameserverFlags: { replicas: 1 } });
  const http = `127.0.0.1:${await freePort()}`;
  const gateway = await cluster.addGateway({ http });
  t.is(gateway.readyLine, `ready gateway ${gateway.flags.listen}\n`);
  const Bucket = await newBucket(s3At(gateway.address));
  await outcome(s3At(gateway.address).getObject({ Bucket, Key: "missing" }));
  const metrics = await (await fetch(`http://${http}/metrics`)).text();
  for (const labels of ['method="CreateBucket",code="ok"', 'method="GetObject",code="not_found"'])
    t.true(metrics.includes(`cairn_calls_total{service="S3",${labels}} 1\n`), labels);

  const headers = { "x-amz-content-sha256": "UNSIGNED-PAYLOAD", expect: "100-continue", "content-length": "4" };
  const { request, answer } = await openRequest(gateway.address, "PUT", `/${Bucket}/key`, { headers });
  await once(request, "continue");
  const stopped = gateway.stop();
  await eventually(async () => (await fetch(`http://${http}/readyz`)).status === 503);
  request.end("late");
  t.is((await answer).status, 200);
  t.like(await stopped, { code: 0 });
  t.is(String(await (await cluster.connect()).readFile(`/${Bucket}/key`)), "late");
});

test.serial(
  "a slow copy keeps its connection alive, a failure after that is still told, and so is being cut off",
  async (t) => {
    const cluster = await startCluster(t, { stores: 1, nameserverFlags: { replicas: 1, heartbeat: "1m" } });
    const gateway = await cluster.addGateway({ requestIdle: "200ms" });
    const cairn = await cluster.connect();
    await cairn.create("/bucket/source", "content");
    const [store] = cluster.stores;
    async function copyWhilePaused(meanwhile) {
      store.pause();
      const headers = { "x-amz-copy-source": "bucket/source" };
      const { request, answer } = await openRequest(gateway.address, "PUT", "/bucket/copy", { headers });
      await once(request.end(), "response");
      await meanwhile();
      return answer;
    }
    const { status, text } = await copyWhilePaused(() => store.resume());
    t.deepEqual([status, /^<\?xml.*\n *<(\w+)/.exec(text)[1]], [200, "CopyObjectResult"]);
    await gateway.stop();
    const http = `127.0.0.1:${await freePort()}`;
    await gateway.start({ timeout: "2s", http });
    t.is((await copyWhilePaused(() => store.kill())).outcome, "200 ServiceUnavailable");

    t.is((await fetch(`http://${http}/readyz`)).status, 200);
    await cluster.nameservers[0].kill();
    await eventually(async () => (await fetch(`http://${http}/readyz`)).status === 503);
  },
);

test.serial("dev prints a gateway's address and keys, which it keeps", async (t) => {
  const dir = await temporaryDirectory(t);
  const dev = new ServerProcess("dev", { dir, listen: "127.0.0.1:0", stores: 1 });
  t.teardown(() => dev.kill());
  async function start() {
    dev.log = "";
    await dev.start();
    const printed = /S3 gateway is at http:\/\/(\S+), with the access key (\w+) and the secret key (\w+)\./;
    const [, address, accessKey, secretKey] = await eventually(() => printed.exec(dev.log));
    return { address, keys: { accessKey, secretKey } };
  }
  const { address, keys } = await start();
  const Bucket = await newBucket(s3At(address, { keys }));
  await dev.stop();
  t.is(await outcome(s3At((await start()).address, { keys }).headBucket({ Bucket })), "ok");
  t.is((await stat(join(dir, "s3-keys"))).mode & 0o077, 0);
  t.true((await readFile(join(dir, "s3-keys"), "utf8")).includes(keys.secretKey));
});

test.serial("a gateway's start may take longer than its requests may", async (t) => {
  const cluster = await startCluster(t, { stores: 0 });
  await t.notThrowsAsync(cluster.addGateway({ timeout: "1ms" }));
});

test.serial("it refuses to start without sound keys", async (t) => {
  const nameserver = `127.0.0.1:${await freePort()}`;
  const start = (flags) => runCairn(["gateway", ...toFlags({ listen: "127.0.0.1:0", nameserver, ...flags })]);
  assertRefused(t, await start({}), 2, /needs keys/);
  assertRefused(t, await start({ accessKey: "alone" }), 2, /go together/);
  assertRefused(t, await start({ ...GATEWAY_KEYS, secretKey: "" }), 2, /8 or more/);
  assertRefused(t, await start({ keysFile: "missing" }), 2, /--keys-file "missing"/);
  assertRefused(t, await start({ ...GATEWAY_KEYS, domain: "https://s3.example.test" }), 2, /no scheme/);
  assertRefused(t, await start({ ...GATEWAY_KEYS, timeout: "100ms" }), 4, new RegExp(nameserver));
});
