import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import test from "ava";
import { checksumOf } from "#core/checksum.js";
import { historyKey } from "#core/hidden.js";
import { MAX_PATH_BYTES } from "#core/limits.js";
import { GrpcTransport } from "#rpc/grpc-transport.js";
import { Peers } from "#rpc/peers.js";
import { Cluster, PATIENT_FLAGS, shareZooKeeper } from "../support/cluster.js";
import { bytesFor, KiB, MiB, toArray } from "../support/data.js";
import { s3At, uploadParts } from "../support/s3.js";
import { makeSecurity } from "../support/security.js";
import { eventually } from "../support/wait.js";

const DAY_MS = 86_400_000;

shareZooKeeper(test);

test.serial.before(async ({ context }) => {
  const directory = await mkdtemp(join(tmpdir(), "cairn-test-"));
  const security = await makeSecurity(directory);
  const flags = { nameserverFlags: PATIENT_FLAGS, storeFlags: PATIENT_FLAGS };
  const cluster = (context.cluster = new Cluster(directory, { zooKeeper: context.zooKeeper, security, ...flags }));
  await cluster.start({ nameservers: 1, stores: 3 });
  context.cairn = await cluster.connect();
});

test.after.always(async ({ context: { cluster } }) => {
  await cluster.close();
  await rm(cluster.directory, { recursive: true, force: true });
});

const text = async (cairn, path, options) => String(await cairn.readFile(path, options));
const pathsOf = async (items) => (await toArray(items)).map(({ path }) => path);

/** Oldest first, with "-" for a delete. */
async function textsOf(cairn, path) {
  const items = (await cairn.history(path)).reverse();
  return Promise.all(items.map(({ deleted, revision }) => (deleted ? "-" : text(cairn, path, { revision }))));
}

/** A time after all that has been written, and before all that will be. */
async function now() {
  await sleep(5);
  const time = new Date();
  await sleep(5);
  return time;
}

test.serial("every route keeps what it replaces, with its attributes", async (t) => {
  const { cairn, cluster } = t.context;
  const path = "/routes/file";
  const fields = { contentType: "text/plain", metadata: { by: "first" }, executable: true, modified: new Date(1000) };
  const first = await cairn.create(path, "before keep", fields);
  await cairn.mkdir("/routes");
  await cairn.setFolder("/routes", { keepMs: DAY_MS });

  const { term, version, chain } = await cluster.peers.nameserver(cluster.nameservers[0].address).doCreate({ path });
  const data = Buffer.from("grpc");
  const messages = [
    { case: "header", value: { term, path, version, chain: chain.slice(1) } },
    { case: "data", value: data },
    { case: "commit", value: { size: 4n, checksum: checksumOf(data) } },
  ];
  async function* stream() {
    for (const part of messages) yield { part };
  }
  t.true((await cluster.peers.store(chain[0]).create(stream())).result.acknowledged);
  const s3 = s3At((await cluster.addGateway()).address, { ca: cluster.security.ca });
  t.teardown(() => s3.destroy());
  const object = { Bucket: "routes", Key: "file" };
  await s3.putObject({ ...object, Body: "s3" });
  await s3.completeMultipartUpload(await uploadParts(s3, object, ["parts"]));
  await s3.deleteObject(object);
  await cairn.create("/outside/file", "moved");
  await cairn.move("/outside/file", path);
  await cairn.create(path, "O", { offset: 1 });
  await cairn.create("/outside/file", "synced");
  await cairn.sync("cairn:/outside", "cairn:/routes");
  await cairn.move(path, "/outside/gone");
  await cluster.collect();

  t.deepEqual(await textsOf(cairn, path), ["before keep", "grpc", "s3", "parts", "-", "moved", "mOved", "synced", "-"]);
  t.like(await cairn.stat(path, { revision: first.revision }), { ...fields, path, revision: first.revision });
  t.deepEqual(await textsOf(cairn, "/outside/file"), ["synced"]);
  t.deepEqual(await pathsOf(cairn.list()), ["/outside/file", "/outside/gone", "/routes/"]);
  t.like(await cluster.status(), { files: 3n });
  t.like(await cairn.du("/routes"), { files: 0, size: 0, keptRevisions: 7, keptSize: 38 });
});

test.serial("a folder is shown and put back as it was, and that can be undone", async (t) => {
  const { cairn } = t.context;
  const longest = "/at/".padEnd(MAX_PATH_BYTES, "\x01");
  await cairn.setFolder("/at", { keepMs: DAY_MS });
  for (const path of ["/at/a", "/at/same", "/at/sub/b", "/at/was-file", "/at-not", longest])
    await cairn.create(path, "old");
  await cairn.mkdir("/at/empty");
  const contents = async (folder, options) => {
    const files = await toArray(cairn.list(`${folder}/**`, options));
    const read = async ({ path }) => [path.slice(folder.length), await text(cairn, path, options)];
    return Object.fromEntries(await Promise.all(files.map(read)));
  };
  const [good, at] = [await contents("/at"), await now()];
  // An upload keeps the time of its file, which is not its moment.
  await cairn.create("/at/a", "new", { modified: new Date(0) });
  await cairn.deleteFolder("/at/sub");
  for (const path of ["/at/empty/", "/at/was-file", longest]) await cairn.delete(path);
  await cairn.create("/at/was-file/inside", "new");
  const [bad, later] = [await contents("/at"), await now()];

  t.deepEqual(await contents("/at", { at }), good);
  t.deepEqual(await pathsOf(cairn.list("/at", { at, startAfter: "/at/a", limit: 3 })), [
    "/at/empty/",
    "/at/same",
    "/at/sub/",
  ]);
  t.deepEqual(await pathsOf(cairn.list("/at/**", { deleted: true })), [
    longest,
    "/at/empty/",
    "/at/sub/b",
    "/at/was-file",
  ]);
  await t.throwsAsync(cairn.stat("/at/was-file/inside", { at }), { code: "not_found", message: /was no file/ });
  await t.throwsAsync(cairn.stat("/at/a", { at: new Date(1) }), { code: "not_found", message: /whole only from/ });
  for (const { path, time, revision, deleted } of await cairn.history("/at"))
    if (!deleted) t.like(await cairn.stat(path, { at: time }), { revision });

  t.like(await cairn.restore("/at", { at, delete: true, dryRun: true }), { files: 4, unchanged: 1, deleted: 1 });
  await cairn.restore("/at", { at, to: "/to" });
  t.deepEqual([await contents("/at"), await contents("/to")], [bad, good]);
  await t.throwsAsync(cairn.restore("/at", { at }), { message: /"\/at\/was-file" is a folder/ });
  t.is(await text(cairn, "/at/was-file/inside"), "new");
  await cairn.restore("/at", { at, delete: true });
  t.deepEqual(await contents("/at"), good);
  t.like(await cairn.restore("/at", { at, delete: true }), { files: 0, unchanged: 5, deleted: 0 });
  await cairn.restore("/at", { at: later, delete: true });
  t.deepEqual(await contents("/at"), bad);

  await cairn.restore("/at/sub");
  t.deepEqual(await contents("/at"), { ...bad, "/sub/b": "old" });
  await t.throwsAsync(cairn.restore("/at/a"), { code: "invalid", message: /is not deleted/ });
  await t.throwsAsync(cairn.restore("/at/typo", { at, delete: true }), { code: "not_found" });
});

test.serial(
  "a restore is not fooled by the same size, time and CRC, and deletes nothing that it cannot account for",
  async (t) => {
    const { cairn } = t.context;
    // Whatever ends in its own CRC has the same CRC.
    const sealed = (words) => {
      const bytes = Buffer.from(`${words}....`);
      bytes.writeUInt32LE(checksumOf(words), words.length);
      return bytes;
    };
    await cairn.setFolder("/fool", { keepMs: DAY_MS });
    await cairn.setFolder("/fool/scratch", { keepMs: 0 });
    const good = await cairn.create("/fool/file", sealed("good"), { modified: new Date(5) });
    await cairn.create("/fool/scratch/unkept", "first");
    const at = await now();
    t.is((await cairn.create("/fool/file", sealed("evil"), { modified: new Date(5) })).checksum, good.checksum);
    await cairn.create("/fool/scratch/unkept", "second");
    await t.throwsAsync(cairn.restore("/fool", { at, delete: true }), { message: /does not show what .*unkept/ });
    t.deepEqual(await cairn.readFile("/fool/file"), sealed("good"));
    t.deepEqual(await textsOf(cairn, "/fool/scratch/unkept"), ["second"]);
    await cairn.move("/fool/scratch/unkept", "/fool-copy/scratch/unkept");
    const intoCopy = cairn.restore("/fool", { at, to: "/fool-copy", delete: true });
    await t.throwsAsync(intoCopy, {
      message: /Nothing was deleted, because "\/fool\/scratch\/" may have had more/,
    });
    t.is(await text(cairn, "/fool-copy/scratch/unkept"), "second");
  },
);

test.serial("a read-write token can keep history for longer, and can destroy none", async (t) => {
  const { cairn, cluster } = t.context;
  const rights = { role: "read-write" };
  const thief = await cluster.connect(cluster.security.options(rights));
  const precious = await thief.create("/safe/sub/file", "precious");
  await thief.setFolder("/safe", { keepMs: DAY_MS });
  await thief.setFolder("/safe/sub", { keepMs: 2 * DAY_MS });
  for (const changes of [{ keepMs: 1000 }, { keepMs: 0 }, { keepMs: null }, { quotaBytes: 1 }, { expireMs: 1000 }])
    for (const folder of ["/safe", "/safe/sub/deeper"])
      await t.throwsAsync(thief.setFolder(folder, changes), { code: "denied" });
  await thief.setFolder("/safe/sub/deeper", { keepMs: 2 * DAY_MS });
  await thief.setFolder("/later/trap", { keepMs: 1000 });
  await cairn.setFolder("/later", { keepMs: DAY_MS });
  t.like(await cairn.folder("/later/trap"), { keepMs: { value: DAY_MS, from: "/later/" } });
  await t.throwsAsync(thief.purge("/safe", { recursive: true }), { code: "denied" });

  const transport = new GrpcTransport(3000, cluster.security.credentials(rights));
  t.teardown(() => transport.close());
  const peers = new Peers(transport);
  const leader = peers.nameserver(cluster.nameservers[0].address);
  // The grant is for another path, so the leader hears of the write only afterwards.
  const { term, version, chain } = await leader.doCreate({ path: "/elsewhere" });
  const put = (path) =>
    peers
      .store(chain[0])
      .put({ term, entry: { path, revision: version, version, takenMs: 1n }, chain: chain.slice(1) });
  for (const path of [historyKey(precious), "=/safe/", "@clock"]) {
    await t.throwsAsync(put(path), { code: "invalid" });
    await t.throwsAsync(leader.doDelete({ path }), { code: "invalid" });
  }
  await t.throwsAsync(peers.store(chain[0]).putHidden({ term }), { code: "denied" });
  await t.throwsAsync(peers.store(chain[0]).keepFolders({}), { code: "denied" });
  const at = await now();
  await put(precious.path);
  t.deepEqual(await textsOf(thief, precious.path), ["precious", ""]);
  t.is(await text(thief, precious.path, { at }), "precious");

  const neighbour = await cluster.connect(cluster.security.options({ role: "read-only", prefix: "/safe/sub/deeper/" }));
  await t.throwsAsync(neighbour.readFile(precious.path, { at }), { code: "denied" });
  await t.throwsAsync(neighbour.history("/safe"), { code: "not_found" });
  t.deepEqual(await pathsOf(neighbour.list("", { at })), []);

  t.deepEqual(await cairn.purge("/safe"), { revisions: 0, size: 0, deletes: 0 });
  t.deepEqual(await cairn.purge("/safe", { recursive: true }), { revisions: 1, size: 8, deletes: 0 });
  await cairn.delete(precious.path);
  t.deepEqual(await textsOf(cairn, precious.path), ["", "-"]);
});

test.serial("each setting is inherited by itself, and the nearest wins", async (t) => {
  const { cairn } = t.context;
  await cairn.setFolder("/own", { keepMs: DAY_MS, quotaBytes: 10 });
  await cairn.setFolder("/own/sub/", { quotaBytes: 0 });
  t.like(await cairn.folder("/own/sub/deep"), {
    path: "/own/sub/deep/",
    keepMs: { value: DAY_MS, from: "/own/" },
    quotaBytes: { value: 0, from: "/own/sub/" },
    expireMs: undefined,
  });
  await cairn.create("/own/sub/file", "more than ten bytes");
  t.like(await cairn.setFolder("/own/sub", { quotaBytes: null }), { quotaBytes: { from: "/own/" }, usedBytes: 19 });
  for (const changes of [{ keepMs: 999 }, { keepMs: 1e15 }, { quotaBytes: -1 }, { expireMs: "1d" }, { keep: DAY_MS }])
    await t.throwsAsync(cairn.setFolder("/own", changes), { code: "invalid" });
  await t.throwsAsync(cairn.setFolder("/own/sub/file", { keepMs: DAY_MS }), { message: /is a file/ });
});

test.serial("a quota refuses whatever would pass it, and nothing that makes room", async (t) => {
  const { cairn } = t.context;
  await cairn.setFolder("/quota", { keepMs: DAY_MS, quotaBytes: MiB });
  await cairn.create("/quota/most", bytesFor(1, MiB - 10));
  const full = { code: "no_space", message: /quota of "\/quota\/"/ };
  await t.throwsAsync(cairn.create("/quota/small", "eleven byte"), full);
  await t.throwsAsync(cairn.append("/quota/most", "eleven byte"), full);
  await t.throwsAsync(cairn.create("/quota/piped", [bytesFor(2, 300 * KiB)].values()), full);
  await t.throwsAsync(cairn.copy("/quota/most", "/quota/copy"), full);
  const { revision } = await cairn.append("/quota/most", "ten bytes!");
  await cairn.create("/quota/most", "in place", { offset: 5 });
  await cairn.create("/quota/most", bytesFor(3, MiB));
  await cairn.move("/quota/most", "/quota/moved");
  await t.throwsAsync(cairn.restore("/quota/most", { revision }), full);
  await cairn.setFolder("/quota", { quotaBytes: 1 });
  await cairn.create("/quota/moved", "smaller");
  await cairn.delete("/quota/moved");
  t.like(await cairn.folder("/quota"), { usedBytes: 0 });
});

test.serial("files expire into history by their moments, and history expires in its turn", async (t) => {
  const { cairn } = t.context;
  await cairn.setFolder("/slow", { expireMs: DAY_MS });
  await cairn.create("/slow/ancient", "", { modified: new Date(0) });
  await cairn.setFolder("/quick", { expireMs: 1000, keepMs: DAY_MS });
  await cairn.mkdir("/quick/folder");
  await cairn.create("/quick/log", "log");
  await eventually(async () => (await pathsOf(cairn.list("/quick/**"))).length === 1);
  t.deepEqual(await textsOf(cairn, "/quick/log"), ["log", "-"]);
  await cairn.setFolder("/quick", { keepMs: 1000 });
  await eventually(async () => (await cairn.history("/quick")).length === 1);
  t.deepEqual(await pathsOf(cairn.list("/{quick,slow}/**")), ["/quick/folder/", "/slow/ancient"]);
});

test.serial(
  "a restore fits in a quota, leaves alone what was purged, and makes no name both file and folder",
  async (t) => {
    const { cairn } = t.context;
    await cairn.setFolder("/tight", { keepMs: DAY_MS, quotaBytes: 1000 });
    for (const [name, size] of Object.entries({ doc: 600, grown: 1, purged: 1 }))
      await cairn.create(`/tight/${name}`, Buffer.alloc(size));
    const at = await now();
    await cairn.move("/tight/doc", "/tight/locked");
    await cairn.create("/tight/locked", Buffer.alloc(400));
    await cairn.create("/tight/grown", Buffer.alloc(500));
    for (const content of ["1", "2"])
      for (const name of ["purged", "later"]) await cairn.create(`/tight/${name}`, content);
    for (const name of ["purged", "later", "purged"]) await cairn.purge(`/tight/${name}`);
    t.deepEqual(await textsOf(cairn, "/tight/purged"), ["2"]);
    await t.throwsAsync(cairn.stat("/tight/purged", { at }), { code: "not_found", message: /has been purged/ });
    const { problems } = await cairn.restore("/tight", { at, delete: true, onProblem() {} });
    t.like(problems, [{ path: "/tight/purged", skipped: false }]);
    t.deepEqual(
      (await toArray(cairn.list("/tight"))).map(({ path, size }) => `${path} ${size}`),
      ["/tight/doc 600", "/tight/grown 1", "/tight/purged 1"],
    );
    await cairn.delete("/tight/purged");
    t.deepEqual(await cairn.purge("/tight/purged"), { revisions: 1, size: 1, deletes: 1 });
    await t.throwsAsync(cairn.history("/tight/purged"), { code: "not_found" });

    for (const path of ["/tight/both/a", "/tight/both/a/in", "/tight/both/b/in", "/tight/both/b"]) {
      await cairn.create(path, "");
      await cairn.delete(path);
    }
    t.is((await cairn.restore("/tight/both")).problems.length, 2);
    t.deepEqual(await pathsOf(cairn.list("/tight/both/**")), ["/tight/both/a/in", "/tight/both/b"]);
  },
);
