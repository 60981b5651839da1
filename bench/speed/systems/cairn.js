import assert from "node:assert/strict";
import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { makeSecurity } from "../../../integration/support/security.js";
import { startZooKeeper } from "../../../integration/support/zookeeper.js";
import { buildIn } from "../../../scripts/build-release.js";
import { closeCluster, defaultCluster } from "../../support/cluster.js";

export async function startDefaultCluster(directory, options) {
  const cluster = defaultCluster(directory, await startZooKeeper(), options);
  await cluster.start({ nameservers: 1, stores: 3 });
  return cluster;
}

export async function startCairn(directory) {
  return throughLibrary(await startDefaultCluster(directory));
}

/** With TLS on every link, and a client whose token is no more than read-write. */
export async function startSecuredCairn(directory) {
  await mkdir(join(directory, "keys"));
  const security = await makeSecurity(join(directory, "keys"));
  const cluster = await startDefaultCluster(directory, { security });
  return throughLibrary(cluster, () => cluster.connect(security.options({ role: "read-write" })));
}

/** Its servers, its library and its command. */
export async function startRelease(directory, { releaseBuild }) {
  const { command, library } = buildIn(releaseBuild);
  const cluster = await startDefaultCluster(directory, { command });
  return throughLibrary(cluster, async () => cluster.connect({}, await library()));
}

export async function throughLibrary(cluster, connect = () => cluster.connect()) {
  let client = await connect();
  return {
    cluster,
    // A folder is only a prefix of its files' paths.
    makeFolder: async () => {},
    write: (path, bytes) => client.create(path, bytes),
    writeStream: (path, chunks, sizeHint) => client.create(path, chunks, { sizeHint }),
    read: (path) => client.readFile(path),
    async *readStream(path) {
      yield* await client.read(path);
    },
    remove: (path) => client.delete(path),
    async list(folder) {
      const paths = [];
      for await (const { path } of client.list(`${folder}/*`)) paths.push(path);
      return paths;
    },
    async reconnect() {
      await client.close();
      client = await connect();
    },
    checkCopies: (files) => checkCopies(cluster, files),
    async stop() {
      await closeCluster(cluster);
      await cluster.zooKeeper.stop();
    },
  };
}

/** Asks the stores themselves, and at once, so that repair has no time to make up for a write. */
async function checkCopies(cluster, files) {
  const copies = await cluster.copies();
  for (const { path, sizeBytes } of files) {
    const sizes = copies.get(path)?.map(({ size, damaged }) => (damaged ? "damaged" : Number(size)));
    assert.deepEqual(sizes, [sizeBytes, sizeBytes, sizeBytes], `${path} does not have three copies`);
  }
}
