import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { GetObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { MiB } from "#core/limits.js";
import { outcomeOf, peakResidentBytes } from "../../../integration/support/processes.js";
import { s3At } from "../../../integration/support/s3.js";
import { startDefaultCluster, throughLibrary } from "./cairn.js";

const Bucket = "bench";

const objectAt = (path) => ({ Bucket, Key: path.slice(1) });

/** The workload's calls for the large file, by client. */
const CLIENTS = {
  // It adds a CRC32 in both directions.
  sdk: (s3) => ({
    writeStream: (path, chunks, ContentLength) =>
      s3.putObject({ ...objectAt(path), Body: Readable.from(chunks), ContentLength }),
    async *readStream(path) {
      yield* (await s3.getObject(objectAt(path))).Body;
    },
  }),
  curl: (s3) => {
    const urlFor = (Command, path) => getSignedUrl(s3, new Command(objectAt(path)));
    return {
      async writeStream(path, chunks, sizeBytes) {
        const length = ["-H", `Content-Length: ${sizeBytes}`, "-H", "Transfer-Encoding:"];
        const child = curl(await urlFor(PutObjectCommand, path), "--upload-file", "-", ...length);
        await Promise.all([succeeded(child), pipeline(chunks, child.stdin)]);
      },
      async *readStream(path) {
        yield* curl(await urlFor(GetObjectCommand, path)).stdout;
      },
      async countBytes(path) {
        const discarding = ["--output", "/dev/null", "--write-out", "%{size_download}"];
        return Number(await succeeded(curl(await urlFor(GetObjectCommand, path), ...discarding)));
      },
    };
  },
};

function curl(url, ...flags) {
  return spawn("curl", ["--disable", "--silent", "--show-error", "--fail", "--noproxy", "*", ...flags, url]);
}

async function succeeded(child) {
  const { code, stdout, stderr } = await outcomeOf(child);
  assert.equal(code, 0, stderr);
  return stdout;
}

/** A gateway in a process of its own, in front of the same cluster as the library gets. */
export async function startGateway(directory, clientName) {
  const cluster = await startDefaultCluster(directory);
  const [library, gateway] = [await throughLibrary(cluster), await cluster.addGateway()];
  const s3 = s3At(gateway.address);
  await s3.createBucket({ Bucket });
  return {
    ...CLIENTS[clientName](s3),
    // Neither the client nor the gateway has a cache.
    reconnect: async () => {},
    checkCopies: (files) => library.checkCopies(files.map((file) => ({ ...file, path: `/${Bucket}${file.path}` }))),
    get facts() {
      return { gateway: { peakMib: peakResidentBytes(gateway.pid) / MiB } };
    },
    stop: () => (s3.destroy(), library.stop()),
  };
}
