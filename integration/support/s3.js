import { createHash, randomUUID } from "node:crypto";
import { Agent } from "node:https";
import { setTimeout as sleep } from "node:timers/promises";
import { S3 } from "@aws-sdk/client-s3";
import { GATEWAY_KEYS } from "./cluster.js";
import { shareDevCluster } from "./dev.js";
import { keepRunning } from "./load.js";
import { freePort } from "./ports.js";

const LOAD_THINK_MS = 30;

// No developer's own profile may change the SDK's defaults, and it must never look for an instance's credentials.
for (const name of Object.keys(process.env)) if (name.startsWith("AWS_")) delete process.env[name];
Object.assign(process.env, {
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_CONFIG_FILE: "/dev/null",
  AWS_SHARED_CREDENTIALS_FILE: "/dev/null",
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
});

export function credentialsOf({ accessKey, secretKey } = GATEWAY_KEYS) {
  return { accessKeyId: accessKey, secretAccessKey: secretKey };
}

/** The SDK with its default settings. With `ca` it speaks HTTPS. */
export function s3At(address, { keys, ca, ...settings } = {}) {
  return new S3({
    endpoint: `${ca ? "https" : "http"}://${address}`,
    region: "us-east-1",
    credentials: credentialsOf(keys),
    ...(ca && { requestHandler: { httpsAgent: new Agent({ ca }) } }),
    ...settings,
  });
}

/** One `cairn dev` for a test file. The context also gets its `gateway` address and `s3`, and each test a `Bucket`. */
export async function shareGateway(test, flags = {}) {
  const gateway = `127.0.0.1:${await freePort()}`;
  shareDevCluster(test, { gateway, ...GATEWAY_KEYS, ...flags });
  test.serial.beforeEach(async ({ context }) => {
    Object.assign(context, { gateway, s3: s3At(gateway) });
    context.Bucket = await newBucket(context.s3);
  });
  test.afterEach.always(({ context }) => context.s3.destroy());
}

export async function newBucket(s3) {
  const Bucket = `b-${randomUUID()}`;
  await s3.createBucket({ Bucket });
  return Bucket;
}

export async function bytesOf(s3, input) {
  return Buffer.from(await (await s3.getObject(input)).Body.transformToByteArray());
}

export async function textOf(s3, input) {
  return String(await bytesOf(s3, input));
}

/** "STATUS Code" of a call that fails, or else "ok". The answer to a HEAD has no code. */
export function outcome(call) {
  return call.then(
    (result) => (result.Body?.resume(), "ok"),
    (error) => {
      if (!error.$metadata?.httpStatusCode) throw error;
      return `${error.$metadata.httpStatusCode} ${error.Code ?? ""}`.trim();
    },
  );
}

export function md5Of(...pieces) {
  return pieces.reduce((hash, piece) => hash.update(piece), createHash("md5")).digest();
}

export function etagOf(bytes) {
  return `"${md5Of(bytes).toString("hex")}"`;
}

export function etagOfParts(parts) {
  return `"${md5Of(...parts.map((part) => md5Of(part))).toString("hex")}-${parts.length}"`;
}

/** Begins an upload and sends these parts. Resolves to the input that completes it. */
export async function uploadParts(s3, { Bucket, Key, ...settings }, bodies) {
  const { UploadId } = await s3.createMultipartUpload({ Bucket, Key, ...settings });
  const { ChecksumAlgorithm } = settings;
  const Parts = [];
  for (const [index, Body] of bodies.entries()) {
    const PartNumber = index + 1;
    const { $metadata, ...digests } = await s3.uploadPart({
      Bucket,
      Key,
      UploadId,
      PartNumber,
      Body,
      ChecksumAlgorithm,
    });
    Parts.push({ PartNumber, ...digests });
  }
  return { Bucket, Key, UploadId, MultipartUpload: { Parts } };
}

/** The paths of all records and parts of a bucket's uploads. */
export async function stagedFor(cairn, bucket) {
  const paths = [];
  for await (const { path } of cairn.list(`/.cairn-staging/*/${bucket}/**`)) paths.push(path);
  return paths;
}

/** Writes and reads back objects through one gateway until `finish`, and takes any call that fails for a fault. */
export function startS3Load(t, address) {
  const s3 = s3At(address, { maxAttempts: 1 });
  t.teardown(() => s3.destroy());
  let rounds = 0;
  let object;
  async function writeAndRead() {
    object ??= { Bucket: await newBucket(s3), Key: "load" };
    await s3.putObject({ ...object, Body: String(rounds) });
    const found = await textOf(s3, object);
    if (found !== String(rounds)) throw new Error(`Wrote ${rounds} through ${address}, and then read ${found}.`);
    await sleep(LOAD_THINK_MS);
    rounds++;
  }
  const load = keepRunning(t, [writeAndRead]);

  return {
    /** Waits until the gateway has served a whole round more. */
    async finish() {
      const wanted = rounds + 2;
      await load.until(() => rounds >= wanted, "S3 calls to succeed");
      await load.stop();
      s3.destroy();
    },
  };
}
