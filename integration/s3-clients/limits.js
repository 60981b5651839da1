// The largest put and the most parts that S3 allows.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { mapConcurrently } from "#core/async.js";
import { bytesFor, MiB } from "../support/data.js";
import { peakResidentBytes } from "../support/processes.js";
import { bytesOf, etagOf, newBucket, s3At, uploadParts } from "../support/s3.js";

const MAX_RESIDENT_MIB = 250;

export async function fiveGiB({ gateway }) {
  const s3 = s3At(gateway.address);
  const object = { Bucket: await newBucket(s3), Key: "large" };
  const [sent, received] = [createHash("md5"), createHash("md5")];
  function* pieces() {
    for (let index = 0; index < 5120; index++) {
      const piece = bytesFor(index, MiB);
      sent.update(piece);
      yield piece;
    }
  }
  const { ETag } = await s3.putObject({ ...object, Body: Readable.from(pieces()), ContentLength: 5120 * MiB });
  for await (const piece of (await s3.getObject(object)).Body) received.update(piece);
  const md5 = sent.digest("hex");
  assert.deepEqual([ETag, received.digest("hex")], [`"${md5}"`, md5]);
  const peakMiB = Math.round(peakResidentBytes(gateway.pid) / MiB);
  assert(peakMiB < MAX_RESIDENT_MIB, `The gateway held ${peakMiB} MiB.`);
  return `one put and one get, with at most ${peakMiB} MiB resident in the gateway`;
}

/** The parts are copies of one object, so that 49 GiB take no room. */
export async function tenThousandParts({ gateway }) {
  const s3 = s3At(gateway.address, { maxAttempts: 1 });
  const [Bucket, Body] = [await newBucket(s3), bytesFor("part", 5 * MiB)];
  await s3.putObject({ Bucket, Key: "part", Body });
  const upload = await uploadParts(s3, { Bucket, Key: "é".repeat(512) }, []);
  const numbers = Array.from({ length: 10_000 }, (_, index) => index + 1);
  await mapConcurrently(numbers, 16, (PartNumber) =>
    s3.uploadPartCopy({ ...upload, PartNumber, CopySource: `${Bucket}/part` }),
  );
  const ETag = etagOf(Body);
  const Parts = numbers.map((PartNumber) => ({ PartNumber, ETag }));
  const startMs = performance.now();
  assert.match((await s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } })).ETag, /-10000"$/);
  const seconds = Math.round((performance.now() - startMs) / 1000);
  assert(Body.equals(await bytesOf(s3, { ...upload, PartNumber: 10_000 })));
  return `completed in ${seconds} s`;
}
