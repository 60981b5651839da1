// Every build must open what every earlier format stored. scripts/make-fixture.js makes the fixtures.
import { cp, readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import test from "ava";
import { openDirectory } from "#filestore/disk/directory.js";
import { GATEWAY_KEYS, shareZooKeeper, startCluster, temporaryDirectory } from "../support/cluster.js";
import { digestOf } from "../support/data.js";
import { pathsIn, readCopy } from "../support/files.js";
import { freePort } from "../support/ports.js";
import { ServerProcess } from "../support/processes.js";
import { s3At, textOf } from "../support/s3.js";
import { describeBucket, describeCredentials, describeKept } from "../support/stored-state.js";

const FIXTURES = fileURLToPath(new URL("../fixtures/", import.meta.url));
const formats = await readdir(FIXTURES);

shareZooKeeper(test);

async function stage(t, format) {
  const cluster = await startCluster(t, { nameservers: 0, stores: 0 });
  const fixture = join(FIXTURES, format);
  await cp(join(fixture, "dev"), cluster.directory, { recursive: true });
  return { cluster, fixture, contents: JSON.parse(await readFile(join(fixture, "contents.json"), "utf8")) };
}

/** Each store is checked by itself, since the others would hide what one had lost. */
async function assertHolds(t, cluster, store, { files, tombstones }) {
  const entries = (await cluster.entriesOn(store)).filter(({ path }) => path.startsWith("/"));
  const held = [];
  for (const { path, revision, size, modifiedMs, attributes } of entries.filter(({ tombstone }) => !tombstone)) {
    const sha256 = digestOf(await readCopy(cluster, store, { path }));
    held.push({
      path,
      revision: String(revision),
      size: Number(size),
      modifiedMs: Number(modifiedMs),
      attributes,
      sha256,
    });
  }
  t.deepEqual(held, files);
  const deleted = entries.filter(({ tombstone }) => tombstone).map(({ path }) => path);
  if (tombstones) t.deepEqual(deleted, tombstones);
}

async function assertWhole(t, cluster, contents) {
  const { stores } = await cluster.untilStoresUp(3);
  // A new leader writes hidden entries of its own, which are short of copies while they are on their way.
  t.like(await cluster.untilStatus(({ underReplicated }) => underReplicated === 0n), { repair: { bytesCopied: 0n } });
  const cairn = await cluster.connect();
  t.deepEqual(
    await pathsIn(cairn),
    contents.files.map(({ path }) => path).filter((path) => !path.startsWith("/.cairn-staging/")),
  );
  // Where history is kept, a new leader collects at once. The tombstones are then checked before there is a leader.
  for (const store of stores)
    await assertHolds(t, cluster, store, contents.kept ? { files: contents.files } : contents);

  const { revision } = await cairn.create("/new", "content");
  t.true(contents.files.every((file) => BigInt(file.revision) < revision));
  await cairn.delete("/new");
  await cluster.collect();
  for (const store of stores) await assertHolds(t, cluster, store, { ...contents, tombstones: [] });
  if (contents.kept) t.deepEqual(await describeKept(cairn, contents.kept.folder), contents.kept);
  const leader = cluster.peers.nameserver((await cluster.status()).leader);
  t.deepEqual(await describeCredentials(leader), contents.credentials ?? []);
  await assertCanBeKept(t, cairn, contents);
}

async function assertCanBeKept(t, cairn, { files }) {
  await cairn.setFolder("/", { keepMs: 86_400_000 });
  const at = new Date();
  const plain = files.filter(({ path }) => ["/inline", "/empty", "/blob", "/edited"].includes(path));
  for (const { path, sha256 } of plain) {
    await cairn.delete(path);
    await cairn.restore(path, { at });
    t.is(digestOf(await cairn.readFile(path)), sha256);
  }
}

async function assertServesS3(t, gateway, { heads, unfinished, locked }) {
  const s3 = s3At(gateway);
  const headOf = (Key) => s3.headObject({ Bucket: unfinished.Bucket, Key, ChecksumMode: "ENABLED" });
  for (const [Key, head] of Object.entries(heads)) t.like(await headOf(Key), head);
  if (locked) t.deepEqual(await describeBucket(s3, locked.Bucket), locked);
  await s3.completeMultipartUpload(unfinished);
  t.is(await textOf(s3, unfinished), "unfinished\n");
  t.like(await headOf(unfinished.Key), { CacheControl: "no-store", ChecksumType: "COMPOSITE" });
}

for (const format of formats) {
  test.serial(`cairn dev opens ${format} whole`, async (t) => {
    const { cluster, contents } = await stage(t, format);
    const gateway = `127.0.0.1:${await freePort()}`;
    // The fixture's upload must not expire, however old it gets.
    const s3Flags = { gateway, ...GATEWAY_KEYS, uploadExpiry: "36500d" };
    const dev = new ServerProcess("dev", { dir: cluster.directory, listen: "127.0.0.1:0", ...s3Flags });
    cluster.nameservers.push(dev);
    await dev.start();
    await assertWhole(t, cluster, contents);
    await assertServesS3(t, gateway, contents.s3);
  });

  test.serial(`a cluster on ZooKeeper opens ${format} whole`, async (t) => {
    const { cluster, fixture, contents } = await stage(t, format);
    await cluster.withOracle(async (session) => {
      for (const name of await readdir(join(fixture, "znodes")))
        await session.create(`/${name}`, await readFile(join(fixture, "znodes", name), "utf8"), "persistent");
    });
    await cluster.start({ nameservers: 0, stores: 3 });
    for (const store of cluster.stores) await assertHolds(t, cluster, store, contents);
    for (const [key, copies] of await cluster.copies()) t.is(copies.length, 3, key);
    await cluster.addNameServer();
    await assertWhole(t, cluster, contents);
  });
}

test.serial("the format that this build writes has a fixture", async (t) => {
  const directory = await temporaryDirectory(t);
  await (await openDirectory(directory, "id")).close();
  const [format] = /\d+/.exec(await readFile(join(directory, "format"), "utf8"));
  t.true(formats.includes(`format-${format}`));
});
