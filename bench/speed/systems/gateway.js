import assert from "node:assert/strict";
import { once } from "node:events";
import { get, request } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { GetObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { MiB } from "#core/limits.js";
import { peakResidentBytes } from "../../../integration/support/processes.js";
import { s3At } from "../../../integration/support/s3.js";
import { startDefaultCluster, throughLibrary } from "./cairn.js";

const Bucket = "bench";

/** How each client puts a stream and gets one. The SDK adds a CRC32 in both directions. */
const CLIENTS = {
  sdk: {
    put: (s3, object, Body, ContentLength) => s3.putObject({ ...object, Body, ContentLength }),
    get: async (s3, object) => (await s3.getObject(object)).Body,
  },
  presigned: {
    async put(s3, object, body, sizeBytes) {
      const url = await getSignedUrl(s3, new PutObjectCommand(object));
      const put = request(url, { method: "PUT", headers: { "content-length": sizeBytes } });
      (await Promise.all([responseTo(put), pipeline(body, put)]))[0].resume();
    },
    get: async (s3, object) => responseTo(get(await getSignedUrl(s3, new GetObjectCommand(object)))),
  },
};

async function responseTo(sent) {
  const [response] = await once(sent, "response");
  assert.equal(response.statusCode, 200);
  return response;
}

/** A gateway in a process of its own, in front of the same cluster as the library gets. */
export async function startGateway(directory, clientName) {
  const cluster = await startDefaultCluster(directory);
  const [library, gateway] = [await throughLibrary(cluster), await cluster.addGateway()];
  const [s3, client] = [s3At(gateway.address), CLIENTS[clientName]];
  await s3.createBucket({ Bucket });
  const objectAt = (path) => ({ Bucket, Key: path.slice(1) });
  return {
    writeStream: (path, chunks, sizeBytes) => client.put(s3, objectAt(path), Readable.from(chunks), sizeBytes),
    async *readStream(path) {
      yield* await client.get(s3, objectAt(path));
    },
    // Neither the client nor the gateway has a cache.
    reconnect: async () => {},
    checkCopies: (files) => library.checkCopies(files.map((file) => ({ ...file, path: `/${Bucket}${file.path}` }))),
    get facts() {
      return { gateway: { peakMib: peakResidentBytes(gateway.pid) / MiB } };
    },
    stop: () => (s3.destroy(), library.stop()),
  };
}
