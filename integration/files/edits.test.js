import { stat } from "node:fs/promises";
import test from "ava";
import { checksumOf } from "#core/checksum.js";
import { Verdict } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { bytesFor, digestOf, KiB, MiB } from "../support/data.js";
import { addGated } from "../support/gate.js";
import { seededRandom } from "../support/random.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);

async function blobsOf(cluster) {
  const files = (await Promise.all(cluster.stores.map((store) => cluster.blobsOn(store)))).flat().sort();
  return Promise.all(files.map(async (file) => `${file} ${(await stat(file)).mtimeMs}`));
}

test.serial("edits, copies and moves give the right bytes, and leave the existing ones where they are", async (t) => {
  const cluster = await startCluster(t, { stores: 4, nameserverFlags: { rebalanceRate: 0 } });
  const cairn = await cluster.connect();
  let expected = bytesFor("base", 9 * MiB);
  const attributes = { contentType: "text/plain", metadata: { colour: "blue" }, executable: true };
  const modified = new Date("2001-02-03T04:05:06.789Z");
  await cairn.create("/file", expected, { ...attributes, modified });
  await cluster.untilReplicated();
  const blobs = await blobsOf(cluster);

  t.like(await cairn.copy("/file", "/copy"), { ...attributes, modified, size: expected.length });
  t.like(await cairn.move("/copy", "/moved", { metadata: {} }), { contentType: "text/plain", modified });
  await t.throwsAsync(cairn.stat("/copy"), { code: "not_found" });
  const appended = await cairn.append("/moved", "the end");
  t.true(appended.modified > modified);
  t.deepEqual(appended.metadata, {});
  t.deepEqual(await blobsOf(cluster), blobs, "no blob file was made or changed");

  await cairn.delete("/file");
  await cluster.collect();
  expected = Buffer.concat([expected, Buffer.from("the end")]);
  const random = seededRandom(1);
  for (let step = 0; step < 25; step++) {
    const data = bytesFor(step, random.pick([0, 1, 70 * KiB, 300 * KiB]));
    const offset = random.pick([undefined, 0, expected.length - 5, random.between(0, expected.length)]);
    const start = offset ?? expected.length;
    expected = Buffer.concat([expected.subarray(0, start), data, expected.subarray(start + data.length)]);
    const info = await (offset === undefined
      ? cairn.append("/moved", [data])
      : cairn.create("/moved", [data], { offset }));
    t.like(info, { size: expected.length, checksum: checksumOf(expected), executable: true });
  }
  for (const { store } of (await cluster.untilReplicated()).get("/moved")) {
    await cluster.peers.store(store.address).verify({ path: "/moved" });
    t.is((await cluster.peers.store(store.address).checksum({ path: "/moved" })).checksum, checksumOf(expected));
  }
  t.is(digestOf(await cairn.readFile("/moved")), digestOf(expected));

  await t.throwsAsync(cairn.create("/moved", "x", { offset: expected.length + 1 }), {
    code: "invalid",
    message: /past the end/,
  });
  await t.throwsAsync(cairn.create("/nothing", "x", { offset: 1 }), { code: "not_found" });
  await t.throwsAsync(cairn.move("/moved", "/moved"), { code: "invalid" });
  await t.throwsAsync(cairn.copy("/nothing", "/moved"), { code: "not_found" });
  await cairn.delete("/moved");
  await eventually(async () => (await blobsOf(cluster)).length === 0, {
    what: "the shared blobs to go with their last file",
  });
});

test.serial("through the leader's death, appends land once each, and one write wins from each revision", async (t) => {
  const cluster = await startCluster(t, { nameservers: 2 });
  const [cairn, rival] = await Promise.all([cluster.connect(), cluster.connect()]);
  await Promise.all([cairn.create("/log", ""), cairn.create("/counter", "0")]);
  const lines = [];
  const wonFrom = [];
  let target = Infinity;

  async function append(client, name) {
    for (let count = 0; lines.length < target; count++) {
      await client.append("/log", `${name} ${count}\n`);
      lines.push(`${name} ${count}`);
    }
  }
  async function increment(client) {
    while (lines.length < target) {
      const stream = await client.read("/counter");
      const next = Number(Buffer.concat(await stream.toArray())) + 1;
      await client.create("/counter", String(next), { ifRevision: stream.info.revision }).then(
        () => wonFrom.push(stream.info.revision),
        (error) => t.like(error, { code: "condition_failed", outcomeUnknown: false }),
      );
    }
  }
  const work = Promise.all(
    [cairn, rival].flatMap((client, index) => [
      append(client, `a${index}`),
      append(client, `b${index}`),
      increment(client),
    ]),
  );
  await Promise.race([work, eventually(() => lines.length >= 30)]);
  await (await cluster.leader()).kill();
  target = lines.length + 30;
  await work;

  t.deepEqual(
    String(await cairn.readFile("/log"))
      .trimEnd()
      .split("\n")
      .sort(),
    lines.sort(),
  );
  t.is(new Set(wonFrom).size, wonFrom.length);
  t.is(String(await cairn.readFile("/counter")), String(wonFrom.length));
  await cluster.untilReplicated();
});

test.serial("a write stranded on a store that is away never surfaces under a conditional one", async (t) => {
  const cluster = await startCluster(t);
  const [[nameserver], [away, ...others]] = [cluster.nameservers, cluster.stores];
  const leader = cluster.peers.nameserver(nameserver.address);
  const cairn = await cluster.connect();
  const base = await cairn.create("/file", "base");
  await cluster.untilReplicated();
  const put = ({ address }, { version, lineage }, text) => {
    const data = Buffer.from(text);
    const entry = {
      path: "/file",
      revision: version,
      version,
      size: BigInt(data.length),
      checksum: checksumOf(data),
      lineage,
    };
    return cluster.peers.store(address).put({ entry, data });
  };

  const stranded = await leader.doCreate({ path: "/file" });
  await nameserver.stop();
  await put(away, stranded, "stranded");
  await away.kill();
  await nameserver.start();
  await cluster.untilStoresUp(2);
  // Granted, and never sent. If the stranded write could still be served, this one could later undo it.
  await eventually(() => leader.doCreate({ path: "/file", precondition: { revision: base.revision } }));

  await away.start();
  await cluster.untilStoresUp(3);
  t.is(String(await cairn.readFile("/file")), "base");
  t.is((await put(others[0], stranded, "stranded")).result.refusal.reason, "sealed");
  t.is((await leader.confirmWrite({ path: "/file", revision: stranded.version })).verdict, Verdict.VOID);
  await t.throwsAsync(cairn.create("/file", "new", { ifAbsent: true }), { code: "condition_failed" });
  await t.throwsAsync(cairn.delete("/file", { ifRevision: stranded.version }), { code: "condition_failed" });
  await cairn.delete("/file", { ifRevision: base.revision });
  t.like(await cairn.create("/file", "new", { ifAbsent: true }), { size: 3 });
});

test.serial("a move leaves a source that was written after it was copied", async (t) => {
  const cluster = await startCluster(t, { nameservers: 0 });
  const nameserver = await addGated(t, cluster, "nameserver");
  await cluster.untilStoresUp(3);
  const cairn = await cluster.connect();
  await cairn.create("/from", "copied");

  const deleting = nameserver.gate.hold("prepareDelete");
  const move = t.throwsAsync(cairn.move("/from", "/to"), {
    code: "condition_failed",
    message: /was copied .* left alone/,
  });
  await deleting.reached();
  t.is(String(await cairn.readFile("/to")), "copied", "the copy is there before the source is touched");
  await cairn.create("/from", "newer");
  deleting.release();
  await move;
  t.is(String(await cairn.readFile("/from")), "newer");
});

test.serial("a move that is tried again copies nothing newer than its own revision", async (t) => {
  const cluster = await startCluster(t, { nameservers: 0, stores: 0 });
  const roles = ["nameserver", "store", "store", "store"];
  const [nameserver, ...stores] = await Promise.all(roles.map((role) => addGated(t, cluster, role)));
  await cluster.untilStoresUp(3);
  const [cairn, other] = await Promise.all([cluster.connect(), cluster.connect()]);
  await Promise.all([cairn.create("/from", "old"), cairn.create("/to", "old")]);

  const puts = stores.map(({ gate }) => gate.hold("put"));
  const move = cairn.move("/from", "/to");
  await eventually(() => puts.some(({ holding }) => holding));
  const locating = nameserver.gate.hold("doRead");
  await cluster.collect();
  for (const put of puts) put.release();
  await locating.reached();
  await other.delete("/to");
  await other.create("/from", "new");
  locating.release();
  await move;
  t.is(String(await cairn.readFile("/to")), "new");
});

test.serial("an append fetches its base when the stores that hold it are full", async (t) => {
  const cluster = await startCluster(t, { storeFlags: { capacity: "100KiB" }, nameserverFlags: { rebalanceRate: 0 } });
  const cairn = await cluster.connect();
  const base = bytesFor("base", 100 * KiB);
  await cairn.create("/file", base);
  await cluster.untilReplicated();
  await Promise.all([1, 2].map(() => cluster.addStore({ capacity: "1MiB" })));
  await cluster.untilStoresUp(5);
  await cairn.append("/file", "more");
  t.is(digestOf(await cairn.readFile("/file")), digestOf(Buffer.concat([base, Buffer.from("more")])));
});
