import { readFile, rename, rm, symlink, truncate, writeFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { checksumOf } from "#core/checksum.js";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { blobOf, flipBit, removeBlob, truncateBlob } from "../support/damage.js";
import { bytesFor, digestOf, KiB } from "../support/data.js";
import { readCopy } from "../support/files.js";
import { addGated } from "../support/gate.js";
import { runCairn, toFlags } from "../support/processes.js";
import { assertRefused } from "../support/refusal.js";
import { eventually } from "../support/wait.js";

const BLOCK = 64 * KiB;
const LARGE = 10 * BLOCK;
const NO_SCRUB = { storeFlags: { scrubRate: 0 } };

shareZooKeeper(test);

async function assertHealed(t, cluster, path, bytes) {
  for (const store of cluster.stores) {
    const copy = await eventually(() => readCopy(cluster, store, { path }), { what: `${path} to be repaired` });
    t.is(digestOf(copy), digestOf(bytes), path);
  }
}

// One cluster serves several kinds of damage, because starting it is what takes the time.
test.serial("bad bytes never reach a reader, and the copies are repaired", async (t) => {
  const cluster = await startCluster(t, NO_SCRUB);
  const cairn = await cluster.connect();
  for (const check of [readsPastEveryDamage, piecesTogetherBadCopies, scrubsOnRequest, scrubsPastUnreadable]) {
    t.log(check.name);
    await check(t, cluster, cairn);
  }
});

async function readsPastEveryDamage(t, cluster, cairn) {
  const cases = [flipBit, truncateBlob, removeBlob].flatMap((spoil) =>
    [2 * KiB, LARGE].flatMap((size) =>
      [{}, { offset: size - 1500, length: 1000 }].map((range) => {
        const path = `/${spoil.name}/${size}/${range.length ? "range" : "whole"}`;
        return { spoil, range, path, bytes: bytesFor(path, size) };
      }),
    ),
  );
  await Promise.all(cases.map(({ path, bytes }) => cairn.create(path, bytes)));
  await cluster.untilReplicated();
  const spoilt = cluster.stores.slice(0, 2);
  for (const { spoil, path, bytes } of cases) for (const store of spoilt) await spoil(store, path, bytes.length - 1000);

  const readUntilFound = async ({ range, path, bytes }) => {
    const { offset = 0, length = bytes.length } = range;
    const read = new Set();
    // The leader picks a replica at random, so it takes several reads to meet both bad ones.
    const found = (store) => store.log.split("\n").some((line) => line.includes(path) && /damaged copy/.test(line));
    await eventually(async () => {
      read.add(await cairn.readFile(path, range).then(digestOf, String));
      return spoilt.every(found);
    });
    t.deepEqual([...read], [digestOf(bytes.subarray(offset, offset + length))], path);
    await assertHealed(t, cluster, path, bytes);
  };
  await Promise.all(cases.map(readUntilFound));
}

async function piecesTogetherBadCopies(t, cluster, cairn) {
  const bytes = bytesFor("patchwork", LARGE);
  await cairn.create("/patchwork", bytes);
  await cluster.untilReplicated();
  for (const [position, store] of cluster.stores.entries()) await flipBit(store, "/patchwork", 3 * position * BLOCK);
  t.is(digestOf(await cairn.readFile("/patchwork")), digestOf(bytes));
  await assertHealed(t, cluster, "/patchwork", bytes);
}

async function scrubsOnRequest(t, cluster, cairn) {
  const [store] = cluster.stores;
  const files = { "/unread/small": bytesFor("small", KiB), "/unread/large": bytesFor("large", LARGE) };
  for (const [path, bytes] of Object.entries(files)) await cairn.create(path, bytes);
  await cluster.untilReplicated();
  for (const path in files) await flipBit(store, path, 100);

  const { code, json } = await cluster.cli(["admin", "scrub", "--json"]);
  t.is(code, 0);
  t.deepEqual(
    cluster.stores.map((one) => json.find(({ address }) => address === one.address).damaged),
    [Object.keys(files), [], []],
  );
  await cluster.untilReplicated();
  const again = await cluster.cli(["admin", "scrub"]);
  t.regex(again.stdout, /^(127\.0\.0\.1:\d+: 15 files, .*, all sound\n){3}$/);
}

async function scrubsPastUnreadable(t, cluster, cairn) {
  const [store] = cluster.stores;
  for (const path of ["/unreadable", "/behind"]) await cairn.create(path, bytesFor(path, 2 * BLOCK));
  await cluster.untilReplicated();
  // A link to itself fails to open even for root, with an error that says nothing about the bytes.
  const { file } = blobOf(store, "/unreadable");
  await rm(file);
  await symlink(file, file);
  await flipBit(store, "/behind");

  const { code, stderr } = await cluster.cli(["admin", "scrub"]);
  t.is(code, 4);
  t.regex(stderr, /not fully scrubbed: "\/unreadable" could not be read: ELOOP/);
  await eventually(() => /\/behind.*damaged copy|damaged copy.*\/behind/.test(store.log));
}

test.serial("a ruined file is reported, blocks no collection, and lets no older revision win", async (t) => {
  const cluster = await startCluster(t, NO_SCRUB);
  const cairn = await cluster.connect();
  const [outdated, ...holders] = cluster.stores;
  await cairn.create("/ruined", "old");
  await cairn.create("/deleted", "content");
  await cluster.untilReplicated();
  await outdated.kill();
  const { revision } = await cairn.create("/ruined", bytesFor("new", LARGE));
  for (const store of holders) await flipBit(store, "/ruined", BLOCK);
  await t.throwsAsync(cairn.readFile("/ruined"), { code: "corrupt", message: /Every copy of "\/ruined" is damaged/ });

  await cluster.nameservers[0].stop();
  await Promise.all([outdated.start(), cluster.nameservers[0].start()]);
  await cluster.untilStoresUp(3);
  await t.throwsAsync(cairn.readFile("/ruined"), { code: "corrupt" });
  await cairn.delete("/deleted");
  t.like(await cluster.collect(), { tombstones: 1n, files: 1n });
  t.like(await cairn.stat("/ruined"), { revision, replicas: [] });
  await t.throwsAsync(cairn.readFile("/ruined"), { code: "corrupt" });
  t.deepEqual(await cairn.readFile("/ruined", { length: 100 }), bytesFor("new", 100), "its sound blocks can be read");
  t.like(await cluster.cli(["admin", "fsck"]), { code: 1, stdout: "damaged           /ruined (0 sound copies)\n" });

  await cairn.create("/ruined", "restored");
  await assertHealed(t, cluster, "/ruined", "restored");
});

test.serial("a surplus copy stays until the copies that are kept have been read", async (t) => {
  // A move off the small store could take a copy away while it is being read below.
  const cluster = await startCluster(t, { stores: 0, ...NO_SCRUB, nameserverFlags: { rebalanceRate: 0 } });
  // The copy on the store with the least room is the one to go.
  const keepers = await Promise.all([1, 2, 3].map(() => addGated(t, cluster, "store")));
  await cluster.untilStoresUp(3);
  const bytes = bytesFor("surplus", 2 * BLOCK);
  await (await cluster.connect()).create("/file", bytes);
  await cluster.untilReplicated();
  const spare = await cluster.addStore({ capacity: "1MiB" });
  await cluster.untilStoresUp(4);

  const checks = keepers.map(({ gate }) => gate.hold("verify"));
  await cluster.peers.store(spare.address).copyFile({ path: "/file", sources: [keepers[0].address] });
  await Promise.all(checks.map((check) => check.reached()));
  // From here on only the surplus copy is sound, and nobody knows it.
  for (const store of keepers) await flipBit(store, "/file");
  for (const check of checks) check.release();

  await eventually(() => keepers.every(({ log }) => log.includes("damaged copy")));
  const copies = await eventually(async () => {
    const held = (await cluster.copies()).get("/file");
    return held.length === 3 && held.every(({ damaged }) => !damaged) && held;
  });
  for (const { store } of copies) t.is(digestOf(await readCopy(cluster, store, { path: "/file" })), digestOf(bytes));
});

test.serial("the background scrub keeps to its rate, and a bad index stops a store from starting", async (t) => {
  const cluster = await startCluster(t, NO_SCRUB);
  const cairn = await cluster.connect();
  const [store] = cluster.stores;
  const bytes = bytesFor("scrubbed", LARGE);
  for (const path of ["/first", "/last"]) await cairn.create(path, bytes);
  await cluster.untilReplicated();

  await store.stop();
  await flipBit(store, "/last");
  const startedMs = performance.now();
  await store.start({ scrubRate: LARGE / 2 });
  await eventually(() => store.log.includes("damaged copy"));
  t.true(performance.now() - startedMs > 1900, "the file before it takes two seconds at that rate");
  await assertHealed(t, cluster, "/last", bytes);

  await store.stop();
  const index = join(store.flags.dir, "index.db");
  const sound = await readFile(index);
  for (const spoil of [
    () => writeFile(index, bytesFor("noise", sound.length)),
    () => writeFile(index, Buffer.from(sound).fill(0xff, sound.length - 4 * KiB)),
    () => truncate(index, sound.length / 2),
    () => truncate(index, 0),
    () => rm(index),
  ]) {
    await writeFile(index, sound);
    await spoil();
    const outcome = await runCairn(["filestore", ...toFlags(store.flags)], { timeout: 30_000 });
    assertRefused(t, outcome, 1, /index in .* is unreadable .* move the directory aside/);
    t.is((await cluster.blobsOn(store)).length, 2, "it deletes nothing");
  }
  await rename(store.flags.dir, `${store.flags.dir}-aside`);
  await store.start();
  await assertHealed(t, cluster, "/first", bytes);
});

test.serial("a failed write whose only copy is ruined is withdrawn, and the file before it stays", async (t) => {
  const cluster = await startCluster(t, NO_SCRUB);
  const [[nameserver], [store]] = [cluster.nameservers, cluster.stores];
  const cairn = await cluster.connect();
  await cairn.create("/file", "acknowledged");
  await cluster.untilReplicated();
  const { version } = await cluster.peers.nameserver(nameserver.address).doCreate({ path: "/file" });

  await nameserver.stop();
  const data = bytesFor("failed", 2 * BLOCK);
  const entry = { path: "/file", revision: version, version, size: BigInt(data.length), checksum: checksumOf(data) };
  t.deepEqual((await cluster.peers.store(store.address).put({ entry, data })).result.holders, [store.address]);
  await flipBit(store, "/file");
  await nameserver.start();

  await assertHealed(t, cluster, "/file", "acknowledged");
  t.is((await cluster.collect()).files, 1n);
});
