// Kinds of fault that users of replicated stores have met.
import { rm } from "node:fs/promises";
import { setImmediate } from "node:timers/promises";
import test from "ava";
import { deferred } from "#core/async.js";
import { checksumOf } from "#core/checksum.js";
import { CairnError } from "#core/errors.js";
import { escapeGlob } from "#core/path.js";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { listen } from "#rpc/listener.js";
import { routesOf } from "#rpc/service.js";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { toArray } from "../support/data.js";
import { pathsIn, storeIdOf, textsIn } from "../support/files.js";
import { addGated } from "../support/gate.js";
import { freePort } from "../support/ports.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);

async function lose(cluster, store) {
  await store.kill();
  await cluster.untilStoresUp(cluster.stores.filter(({ running }) => running).length);
}

async function assertAbsent(t, cairn, path) {
  await t.throwsAsync(cairn.readFile(path), { code: "not_found" });
  t.false((await pathsIn(cairn)).includes(path));
}

// One cluster serves several faults, because starting it is what takes the time.
test.serial("names, contents and deletes survive stores that come and go", async (t) => {
  const cluster = await startCluster(t);
  const cairn = await cluster.connect();
  for (const check of [
    oddNamesRoundTrip,
    listingFollowsUtf8,
    emptyFileIsNotDeleted,
    deletedFileStaysDeleted,
    returningReplicaIsNotRead,
    versionIsNotUsedTwice,
    slowStartRemovesNothing,
    identityFollowsDirectory,
  ]) {
    t.log(check.name);
    await cluster.untilStoresUp(3);
    await check(t, cluster, cairn);
  }
});

async function oddNamesRoundTrip(t, cluster, cairn) {
  const paths = ["%t", "a%231", "a+b", "a b", "a//b", "a/../b", "f(1).txt", "[id].tsx"].map((name) => `/${name}`);
  for (const path of paths) await cairn.create(path, path);
  t.deepEqual(await textsIn(cairn), Object.fromEntries(paths.map((path) => [path, path])));
  for (const path of paths) t.deepEqual(await pathsIn(cairn, escapeGlob(path)), [path]);
  for (const path of ["/a#1", "/a/b", "/b"]) await assertAbsent(t, cairn, path);
}

async function listingFollowsUtf8(t, cluster, cairn) {
  const paths = ["/order/z", "/order/\u{e000}", "/order/\u{10000}"];
  for (const path of paths.toReversed()) await cairn.create(path, "");
  const leader = cluster.peers.nameserver(cluster.nameservers[0].address);
  const firstAfter = async (startAfter) =>
    (await toArray(leader.list({ pattern: "/order/*", startAfter }))).flatMap(({ items }) => items)[0]?.entry.path;
  t.deepEqual(await Promise.all(["", ...paths].map(firstAfter)), [...paths, undefined]);
}

async function emptyFileIsNotDeleted(t, cluster, cairn) {
  const [store] = cluster.stores;
  await lose(cluster, store);
  await cairn.create("/empty", "");
  await store.start();
  await cluster.untilReplicated();
  await cluster.collect();
  await Promise.all(cluster.servers.map((server) => server.stop()));
  await Promise.all(cluster.servers.map((server) => server.start()));
  t.is((await cairn.readFile("/empty")).length, 0);
  t.true((await cluster.copies()).get("/empty").every(({ tombstone }) => !tombstone));
  t.true((await pathsIn(cairn)).includes("/empty"));
}

async function deletedFileStaysDeleted(t, cluster, cairn) {
  const [[holder], [nameserver]] = [cluster.stores, cluster.nameservers];
  await cairn.create("/deleted", "content");
  await cluster.untilReplicated();
  await lose(cluster, holder);
  await cairn.delete("/deleted");
  await cluster.collect();
  t.false((await cluster.copies()).has("/deleted"), "no tombstone is left to stand against the holder's copy");
  await nameserver.stop();
  await Promise.all([holder.start(), nameserver.start()]);
  await cluster.untilStoresUp(3);
  await assertAbsent(t, cairn, "/deleted");
  await eventually(async () => !(await cluster.copies()).has("/deleted"));
}

async function returningReplicaIsNotRead(t, cluster, cairn) {
  const [holder] = cluster.stores;
  await cairn.create("/overwritten", "old");
  await cluster.untilReplicated();
  await holder.kill();
  await cairn.create("/overwritten", "new");
  await holder.start();
  const read = new Set();
  await eventually(async () => {
    const texts = Array.from({ length: 20 }, () => cairn.readFile("/overwritten").then(String, String));
    for (const text of await Promise.all(texts)) read.add(text);
    return (await cairn.stat("/overwritten")).replicas.length === 3;
  });
  t.deepEqual([...read], ["new"]);
}

async function versionIsNotUsedTwice(t, cluster, cairn) {
  const [[early, ...late], [nameserver]] = [cluster.stores, cluster.nameservers];
  await lose(cluster, early);
  let highest;
  for (let count = 0; count < 15; count++) highest = (await cairn.create("/versioned", "before")).revision;
  await Promise.all([nameserver, ...late].map((server) => server.stop()));
  // With one new store there is a quorum, though neither store has seen the highest version.
  const [fresh] = await Promise.all([cluster.addStore(), early.start(), nameserver.start({ startupWait: "0s" })]);
  t.true((await cairn.create("/versioned", "after")).revision > highest);
  await Promise.all(late.map((store) => store.start()));
  await cluster.untilStoresUp(4);
  t.is(String(await cairn.readFile("/versioned")), "after");
  await lose(cluster, fresh);
  cluster.stores.pop();
  await eventually(async () => JSON.parse(await cluster.znode("/roster")).stores.length === 3);
  await cluster.untilReplicated();
}

async function slowStartRemovesNothing(t, cluster, cairn) {
  const [[first, second, third], [nameserver]] = [cluster.stores, cluster.nameservers];
  await lose(cluster, first);
  await cairn.create("/not-on-the-first", "content");
  const files = await textsIn(cairn);
  await Promise.all(cluster.servers.map((server) => server.stop()));
  const minver = BigInt(await cluster.znode("/minver"));
  // With no wait and an eager timer, a moment is to the leader what minutes are by default.
  await Promise.all([first.start(), nameserver.start({ startupWait: "0s", gcInterval: "20ms", gcVersions: 0 })]);
  const { state, collectionBlocker } = await cluster.untilStoresUp(1);
  t.regex(collectionBlocker, /are away/);
  const leader = cluster.peers.nameserver(nameserver.address);
  // Each refused create uses a version, and so makes another round due.
  await eventually(async () => {
    await t.throwsAsync(leader.doCreate({ path: "/refused" }), { code: "unavailable" });
    return (await cluster.status()).state.maxver > state.maxver + 10n;
  });
  t.is(BigInt(await cluster.znode("/minver")), minver);

  await second.start();
  await cluster.untilStatus((status) => status.state.minver > minver);
  await third.start();
  await cluster.untilStoresUp(3);
  await cluster.untilReplicated();
  t.deepEqual(await textsIn(cairn), files);
}

async function identityFollowsDirectory(t, cluster, cairn) {
  const [moved] = cluster.stores;
  const [id, oldAddress, files] = [await storeIdOf(cluster, moved), moved.address, await textsIn(cairn)];
  await moved.kill();
  const newAddress = `127.0.0.1:${await freePort()}`;
  const [empty] = await Promise.all([cluster.addStore({ listen: oldAddress }), moved.start({ listen: newAddress })]);
  const { stores } = await cluster.untilStoresUp(4);
  t.like(
    stores.find((store) => store.id === id),
    { address: newAddress, state: "up" },
  );
  t.not(await storeIdOf(cluster, empty), id);
  t.deepEqual(await textsIn(cairn), files);
  await cluster.untilReplicated();
}

test.serial("a late copy does not outlive its tombstone", async (t) => {
  const cluster = await startCluster(t, { stores: 2 });
  const cairn = await cluster.connect();
  const target = await addGated(t, cluster, "store");
  await cluster.untilStoresUp(3);
  await lose(cluster, target);
  await cairn.create("/file", "content");
  const { term } = (await cluster.status()).state;
  const [{ damaged, ...entry }] = await cluster.entriesOn(cluster.stores[0]);
  const order = target.gate.hold("copyFile");
  await target.start();
  await order.reached();
  // The same order past the gate, from a source that had read the bytes in time and delivers them late.
  const source = await startFrozenSource(t, entry, Buffer.from("content"));
  const copy = { term, path: "/file", entry, sources: [source.address], ticket: entry.version };
  const late = t.throwsAsync(cluster.peers.store(target.listening).copyFile(copy), {
    message: /Collection has passed/,
  });
  await source.reached;

  await cairn.delete("/file");
  await cluster.collect();
  t.is((await cluster.copies()).size, 0);
  order.release();
  source.release();
  await late;
  await assertAbsent(t, cairn, "/file");
  t.is((await cluster.copies()).size, 0);
});

/** Stands in for a store whose answer to a fetch is held up on its way. */
async function startFrozenSource(t, header, data) {
  const [reached, released] = [deferred(), deferred()];
  const listener = await listen("127.0.0.1:0", FileStore.methods);
  t.teardown(() => listener.close());
  listener.serve(
    routesOf(FileStore, { fetch: () => (reached.resolve(), released.promise.then(() => ({ header, data }))) }),
  );
  return { address: listener.address, reached: reached.promise, release: released.resolve };
}

test.serial("a surplus copy is not trimmed on the word of a store that has since been emptied", async (t) => {
  // The leader goes on counting a dead store until it has missed two heartbeats.
  const cluster = await startCluster(t, { stores: 0, nameserverFlags: { heartbeat: "1h" } });
  const [emptied] = await Promise.all([addGated(t, cluster, "store"), cluster.addStore(), cluster.addStore()]);
  await cluster.untilStoresUp(3);
  await (await cluster.connect()).create("/file", "content");
  const holders = (await cluster.untilReplicated()).get("/file").map(({ store }) => store);
  // It has the least room, so its copy is the one to go.
  const spare = await cluster.addStore({ capacity: "1MiB" });
  await cluster.untilStoresUp(4);
  await emptied.kill();
  await rm(emptied.flags.dir, { recursive: true });
  const { stdout } = await cluster.cli(["admin", "fsck"]);
  t.regex(stdout, /^unreachable store The store at .* does not answer/);

  const check = emptied.gate.hold("verify");
  const source = holders.find((store) => store !== emptied);
  await cluster.peers.store(spare.address).copyFile({ path: "/file", sources: [source.address] });
  await check.reached();
  check.release();
  // A second check shows that the first has run its course.
  await emptied.gate.hold("verify").reached();
  t.is((await cluster.copies()).get("/file").length, 3);
});

test.serial("a leader that resumes after its successor took over serves and commands nothing", async (t) => {
  const cluster = await startCluster(t, { nameservers: 2 });
  const old = await cluster.leader();
  const successor = cluster.nameservers.find((server) => server !== old);
  const deposed = cluster.peers.nameserver(old.address);
  const cairn = await cluster.connect({ nameserver: successor.address });
  await cairn.create("/file", "old");
  const grant = await deposed.doCreate({ path: "/late" });

  old.pause();
  await eventually(async () => (await cluster.znode("/leader"))?.startsWith(successor.address));
  await cairn.create("/file", "new");
  await cluster.untilStoresUp(3);
  const before = { copies: await cluster.untilReplicated(), minver: await cluster.znode("/minver") };
  // Sent while it is paused, so that they are waiting for it before it can hear from ZooKeeper.
  const calls = [
    deposed.doRead({ path: "/file" }),
    deposed.doCreate({ path: "/file" }),
    deposed.doDelete({ path: "/file" }),
    deposed.confirmWrite({ path: "/file", revision: 1n }),
    deposed.status({}),
    toArray(deposed.list({})),
    deposed
      .collect({})
      .then(({ blocker }) => Promise.reject(new CairnError(blocker ? "unavailable" : "invalid", blocker))),
  ].map((call) => t.throwsAsync(call, { code: "unavailable" }));
  await setImmediate();
  old.resume();
  await Promise.all(calls);

  const { term, version } = grant;
  const data = Buffer.from("late");
  const entry = { path: "/late", revision: version, version, size: 4n, checksum: checksumOf(data) };
  const fenced = new RegExp(`from epoch ${term.epoch}, but the leader's is`);
  for (const { address } of cluster.stores) {
    const store = cluster.peers.store(address);
    const writes = [store.put({ term, entry, data }), store.delete({ term, path: "/late", version })];
    for (const { result } of await Promise.all(writes)) t.regex(result.refusal.message, fenced);
    await t.throwsAsync(store.copyFile({ term, path: "/late", entry }), { message: fenced });
  }
  await eventually(async () => (await deposed.findLeader({})).leader === successor.address);
  t.deepEqual({ copies: await cluster.copies(), minver: await cluster.znode("/minver") }, before);
  t.deepEqual(await textsIn(cairn), { "/file": "new" });
});
