import test from "ava";
import { PATIENT_FLAGS, shareZooKeeper, startCluster } from "../support/cluster.js";
import { bytesFor, digestOf, MiB } from "../support/data.js";
import { bytesOf, newBucket, outcome, s3At } from "../support/s3.js";

shareZooKeeper(test);

test("an upload that outgrows the stores it began on is completed on others", async (t) => {
  const cluster = await startCluster(t, {
    storeFlags: { ...PATIENT_FLAGS, capacity: "8MiB" },
    nameserverFlags: { ...PATIENT_FLAGS, rebalanceRate: "0" },
  });
  const s3 = s3At((await cluster.addGateway()).address, { maxAttempts: 1 });
  t.teardown(() => s3.destroy());
  const Bucket = await newBucket(s3);
  const object = { Bucket, Key: "joined" };
  const upload = { ...object, UploadId: (await s3.createMultipartUpload(object)).UploadId };
  const [first, second, third] = ["first", "second", "third"].map((name) => bytesFor(name, 5 * MiB));
  const sendPart = async (PartNumber, Body) => (await s3.uploadPart({ ...upload, PartNumber, Body })).ETag;
  const etags = [await sendPart(1, first)];
  t.is(await outcome(sendPart(2, second)), "507 InsufficientStorage");

  await Promise.all([1, 2].map(() => cluster.addStore({ capacity: "64MiB" })));
  await cluster.untilStoresUp(5);
  etags.push(await sendPart(2, second));
  await s3.putObject({ Bucket, Key: "source", Body: third });
  const { CopyPartResult } = await s3.uploadPartCopy({ ...upload, PartNumber: 3, CopySource: `${Bucket}/source` });
  const Parts = [...etags, CopyPartResult.ETag].map((ETag, index) => ({ PartNumber: index + 1, ETag }));
  await s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } });
  await s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/joined` });
  for (const Key of ["joined", "copy"])
    t.is(digestOf(await bytesOf(s3, { Bucket, Key })), digestOf(Buffer.concat([first, second, third])));
});
