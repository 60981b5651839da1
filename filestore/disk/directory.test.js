import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, statfsSync, statSync } from "node:fs";
import { cp } from "node:fs/promises";
import { constants } from "node:os";
import { join } from "node:path";
import test from "ava";
import Sqlite from "better-sqlite3";
import { knownCause } from "#disk/causes.js";
import { fileIdAfter } from "#filestore/blobs/files.js";
import { openDirectory } from "#filestore/disk/directory.js";
import { blockBytesOf } from "#filestore/index/disk-reserve.js";
import { openEmbeddedOracle } from "#oracle/embedded/embedded.js";
import { temporaryDirectory } from "../../integration/support/cluster.js";
import { KiB, MiB } from "../../integration/support/data.js";
import { eventually } from "../../integration/support/wait.js";

const LOST = { code: "unavailable", message: /has been unmounted, moved or removed/ };

async function openStore(t, prepare = () => {}) {
  const path = join(await temporaryDirectory(t), "store");
  await prepare(path);
  const disk = await openDirectory(path, "id");
  t.teardown(() => disk.close());
  return { path, disk };
}

/** To whoever uses the path, this is what unmounting does. */
function leaveBare(path) {
  renameSync(path, `${path}.away`);
  mkdirSync(path);
}

async function writeBlob(disk, id) {
  const file = await disk.files.create(id);
  await file.append(Buffer.from("bytes"));
  await file.flush().finally(() => file.close());
}

test("a store that has lost its directory writes nothing in its place, and believes nothing of it", async (t) => {
  const uses = {
    create: (disk) => writeBlob(disk, 2),
    open: (disk) => disk.files.open(1),
    remove: (disk) => disk.files.remove([1]),
    commit: (disk) => disk.commit([["announceBlob", 2]]),
    idle: (disk) => disk.lost.then((error) => Promise.reject(error)),
  };
  for (const [name, use] of Object.entries(uses)) {
    const { path, disk } = await openStore(t);
    await writeBlob(disk, 1);
    await disk.commit([["announceBlob", 1]]);
    leaveBare(path);
    await t.throwsAsync(use(disk), LOST, name);
    await disk.close();
    t.deepEqual(readdirSync(path), [], name);
  }
});

test("no commit counts once a part of the directory has been replaced", async (t) => {
  for (const name of ["index.db", "index.db-wal", "blobs"]) {
    const { path, disk } = await openStore(t);
    await disk.commit([["announceBlob", 1]]);
    renameSync(join(path, name), join(path, "old"));
    await cp(join(path, "old"), join(path, name), { recursive: true });
    await t.throwsAsync(disk.commit([["announceBlob", 2]]), LOST, name);
  }
});

test("the embedded oracle stores nothing once it has lost its directory", async (t) => {
  const path = join(await temporaryDirectory(t), "oracle");
  const oracle = await openEmbeddedOracle(path);
  t.teardown(() => oracle.close());
  const session = await oracle.connect();
  leaveBare(path);
  await t.throwsAsync(session.create("/maxver", "10", "persistent"), LOST);
  t.deepEqual(readdirSync(path), []);
  t.regex((await oracle.failed).message, LOST.message);
});

function putOf(number, revision, size) {
  const fields = { tombstone: false, size, checksum: 0, modifiedMs: 0, attributes: {} };
  const entry = { path: `/${number}`, revision, version: revision, ...fields };
  const blob = { id: 1000 * Number(revision) + number, size, checksums: randomBytes(4), bytes: randomBytes(size) };
  return ["put", { entry, slices: [{ blob, offset: 0, length: size }], ticket: revision }];
}

function untilIndexIsSmall(path) {
  const sizeOf = (name) => statSync(join(path, name)).size;
  return eventually(() => sizeOf("index.db") + sizeOf("index.db-wal") < MiB, { timeoutMs: 10_000 });
}

test("the index gives space back after a drop and after an overwrite, with no sweep", async (t) => {
  const numbers = Array.from({ length: 150 }, (_, number) => number);
  const removals = [
    [["drop", numbers.map((number) => ({ path: `/${number}`, revision: 1n }))]],
    numbers.map((number) => putOf(number, 2n, 1)),
  ];
  for (const removal of removals) {
    const { path, disk } = await openStore(t);
    await disk.commit(numbers.map((number) => putOf(number, 1n, 60 * KiB)));
    await disk.commit(removal);
    await t.notThrowsAsync(untilIndexIsSmall(path));
  }
});

test("an index of the first release gives back the space that it had kept", async (t) => {
  const { path } = await openStore(t, async (target) => {
    await cp(new URL("../../integration/fixtures/format-1/dev/store-1", import.meta.url), target, { recursive: true });
    const index = new Sqlite(join(target, "index.db"));
    index.exec(`INSERT INTO blobs VALUES (9999, 0, 0, x'', zeroblob(${8 * MiB})); DELETE FROM blobs WHERE id = 9999`);
    index.close();
    t.true(statSync(join(target, "index.db")).size > 8 * MiB);
  });
  await untilIndexIsSmall(path);
});

test("a sound index that cannot be opened is not called unreadable", async (t) => {
  const { path, disk } = await openStore(t);
  await disk.close();
  mkdirSync(join(path, "index.db-wal"));
  const { message } = await t.throwsAsync(openDirectory(path, "id"), { code: "invalid" });
  t.regex(message, /^Cannot keep a store in .*SQLITE_/);
  rmSync(join(path, "index.db-wal"), { recursive: true });
  await (await openDirectory(path, "id")).close();
  t.false(existsSync(join(path, "probe")));
});

test("a quota is recognized, though Node 20 has no name for its error", (t) => {
  const errno = -constants.errno.EDQUOT;
  for (const code of ["EDQUOT", "UNKNOWN", `Unknown system error ${errno}`])
    t.deepEqual(knownCause({ code, errno }), { text: "the disk quota is exceeded (EDQUOT)", full: true });
});

test("free space is counted in the file system's blocks, and not in the size of its transfers", async (t) => {
  const path = await temporaryDirectory(t);
  t.is(blockBytesOf(path, { bsize: MiB, frsize: 512 }), 512);
  t.is(blockBytesOf(path, { bsize: MiB }), blockBytesOf(path, statfsSync(path)));
});

test("blobs fill one folder after another, and one that has been removed is made again", async (t) => {
  const { path, disk } = await openStore(t);
  const ids = [fileIdAfter(0)];
  while (ids.length < 200) ids.push(fileIdAfter(ids.at(-1)));
  await Promise.all(ids.slice(0, -1).map((id) => writeBlob(disk, id)));
  const countIn = (folder) => readdirSync(join(path, "blobs", folder)).length;
  t.deepEqual(readdirSync(join(path, "blobs")).map(countIn), [63, 64, 64, 8]);
  rmSync(join(path, "blobs", "03"), { recursive: true });
  await writeBlob(disk, ids.at(-1));
  t.is(countIn("03"), 1);
});
