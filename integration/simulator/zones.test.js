// Rule 15: when the roster promises a quorum of zones, and what it then takes to write and to do without a host.
import test from "ava";
import { collectNow, drainStore, forgetStore, probedStatus } from "#client/admin/admin.js";
import { recoverOracle } from "#client/admin/recovery.js";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { MiB } from "../support/data.js";
import { failureOf, scripted } from "./rig.js";

const hosts = (layout, more) => ({ stores: layout.length, layout: [...layout], ...more });
const promised = ({ world }) => world.roster.zonesSince !== undefined;
const zonesOf = (stores) => [...new Set(stores.map(({ zone }) => zone))].sort().join("");
const storesIn = ({ world }, zones) => world.stores.filter(({ zone }) => zones.includes(zone));
const ids = (stores) => stores.map(({ disk }) => disk.storeId);
const writtenOff = (rig, stores) => rig.until(() => !ids(stores).some((id) => rig.world.roster.stores.includes(id)));

async function start(rig) {
  await rig.boot(rig.world.stores);
  await rig.until(() => promised(rig));
  await rig.cairn.create("/p0", "first");
}

async function checkEveryCall(t, { cairn, context, until }) {
  await cairn.append("/p0", "+");
  t.like(await cairn.stat("/p0"), { stale: false });
  await cairn.copy("/p0", "/p3");
  await cairn.delete("/p3");
  t.like(await failureOf(cairn.stat("/p3")), { code: "not_found" });
  for await (const { path } of cairn.list()) t.not(path, "/p3");
  await until(async () => !(await failureOf(collectNow(context))));
}

test.serial("two stores of one zone do not acknowledge a write", scripted, hosts("aabc"), async (t, rig) => {
  await start(rig);
  const [a0, a1, b] = rig.world.stores;
  t.like(await rig.putOn([a0, a1], "/p1", "x"), { holders: [a0.address, a1.address], acknowledged: false });
  t.like(await rig.putOn([a0, b], "/p2", "x"), { acknowledged: true });
});

test.serial("everything goes on without the leader and a zone", scripted, hosts("aabbcc"), async (t, rig) => {
  await start(rig);
  await rig.failOverWithout(storesIn(rig, "a"));
  await checkEveryCall(t, rig);
  await writtenOff(rig, storesIn(rig, "a"));
  t.true(promised(rig), "a zone that is written off is still expected back");
  await rig.failOverWithout();
  const { stores } = await rig.status();
  t.deepEqual(
    stores.filter(({ state }) => state === "gone").map(({ zone }) => zone),
    ["a", "a"],
  );
});

test.serial("a standby answers without a zone", scripted, hosts("aabbcc", { nameservers: 2 }), async (t, rig) => {
  const { world, context } = rig;
  await start(rig);
  await rig.until(async () => (await rig.status()).standbys[0]?.warm);
  await world.scheduler.sleep(1000);
  const standby = world.nameservers.find((other) => other !== world.leader);
  world.network.cut(standby.name, world.leader.name);
  const read = () => context.peers.nameserver(standby.address).doRead({ path: "/p0", stale: true });
  await rig.kill(storesIn(rig, "a"));
  t.true((await read()).stale);
  // It does not hear from the leader that the promise has ended, but it does from the stores.
  await writtenOff(rig, storesIn(rig, "a"));
  for (const id of ids(storesIn(rig, "a"))) await forgetStore(context, id);
  await rig.until(() => failureOf(read()));
  t.regex((await failureOf(read())).message, /mirrors too few stores/);
});

test.serial("the promise waits until every file is in two zones", scripted, hosts("aaabc"), async (t, rig) => {
  const { world, cairn, boot } = rig;
  await boot(storesIn(rig, "a"));
  await cairn.create("/p0", "first");
  const refuse = () => Promise.reject(new Error("not now"));
  const undos = [];
  await boot(storesIn(rig, "b"));
  await world.boot(world.stores.at(-1));
  for (const { address } of storesIn(rig, "bc"))
    undos.push(world.network.intercept(address, FileStore.method.copyFile, refuse));
  const blocker = async () => (await rig.context.peers.nameserver(world.leader.address).status({})).zoneBlocker;
  await rig.until(async () => /"\/p0" is in 1 of the 2 zones/.test(await blocker()));
  t.false(promised(rig));
  for (const undo of undos) undo();
  await rig.until(() => promised(rig));
  await rig.failOverWithout(storesIn(rig, "a"));
  t.is(String(await cairn.readFile("/p0")), "first");
});

test.serial("stores in one zone, or in two, get no promise", scripted, hosts("aaab"), async (t, rig) => {
  await rig.boot(rig.world.stores);
  await rig.world.scheduler.sleep(2000);
  t.false(promised(rig));
  t.like(await rig.putOn(rig.world.stores.slice(0, 2), "/p0", "x"), { acknowledged: true });
});

test.serial(
  "a store that joins another zone ends the promise until its files are spread",
  scripted,
  hosts("abcd"),
  async (t, rig) => {
    const { world, cairn } = rig;
    await start(rig);
    const [a, b] = world.stores;
    const { zonesSince } = world.roster;
    t.like(await rig.putOn([a, b], "/p1", "moved"), { acknowledged: true });
    world.crash(b, "kill");
    b.zone = "a";
    await world.boot(b);
    await rig.until(() => world.roster.zonesSince > zonesSince);
    await rig.failOverWithout([a, b]);
    t.is(String(await cairn.readFile("/p1")), "moved");
  },
);

test.serial("a new name for a zone of one store leaves the promise alone", scripted, hosts("aabc"), async (t, rig) => {
  const { world } = rig;
  await start(rig);
  const [{ zonesSince }, store] = [world.roster, world.stores.at(-1)];
  await rig.kill(store);
  store.zone = "renamed";
  await rig.boot(store);
  t.is(world.roster.zonesSince, zonesSince);
});

test.serial("with one zone left, writes wait for the operator's word", scripted, hosts("aabbcc"), async (t, rig) => {
  const { cairn, context } = rig;
  await start(rig);
  await rig.kill(storesIn(rig, "a"));
  await writtenOff(rig, storesIn(rig, "a"));
  await rig.kill(storesIn(rig, "b"));
  t.regex((await failureOf(cairn.create("/p1", "x"))).message, /needs 2 zones, and 1 is up.*admin forget/);
  await rig.failOverWithout();
  for (const id of ids(storesIn(rig, "b"))) await forgetStore(context, id);
  await checkEveryCall(t, rig);
  t.false(promised(rig));
});

test.serial(
  "a drain of a whole zone ends the promise, and a new zone brings it back",
  scripted,
  hosts("aabcd"),
  async (t, rig) => {
    const { world, context } = rig;
    const [c, d] = storesIn(rig, "cd");
    await rig.boot(storesIn(rig, "abc"));
    await rig.until(() => promised(rig));
    await rig.cairn.create("/p0", "first");
    await rig.until(async () => (await drainStore(context, c.disk.storeId)).state === "drained");
    t.false(promised(rig));
    t.is(zonesOf(rig.holdersOf("/p0")), "ab");
    await rig.boot(d);
    await rig.until(() => promised(rig));
    t.is(world.roster.sites.length, 4);
  },
);

test.serial("a drain keeps the only copy outside one zone", scripted, hosts("aaabbc"), async (t, rig) => {
  const { world, context } = rig;
  await start(rig);
  await rig.until(() => rig.holdersOf("/p0").length === 3);
  const [leaving] = rig.holdersOf("/p0").filter(({ zone }) => zone === "b");
  const [full] = storesIn(rig, "b").filter((store) => store !== leaving);
  await rig.fill([full]);
  await rig.kill(storesIn(rig, "c"));
  await drainStore(context, leaving.disk.storeId);
  await world.scheduler.sleep(3000);
  t.true(promised(rig));
  t.true(leaving.disk.rows.has("/p0"));
  full.disk.full = false;
  await rig.until(() => !leaving.disk.rows.has("/p0"));
});

test.serial(
  "with room in only one zone, writes fail for space and deletes work",
  scripted,
  hosts("aabc"),
  async (t, rig) => {
    const { cairn } = rig;
    await start(rig);
    const [b, c] = storesIn(rig, "bc");
    await rig.fill([b]);
    await cairn.create("/p1", "fits in two zones");
    await rig.fill([c]);
    t.like(await failureOf(cairn.create("/p2", "x")), {
      code: "no_space",
      message: 'Fewer than 2 zones have room for "/p2"; delete files or add a store.',
    });
    await cairn.delete("/p0");
  },
);

test.serial("files stay readable with one zone full and another away", scripted, hosts("aabc"), async (t, rig) => {
  const { cairn, context } = rig;
  await start(rig);
  const [b, c] = storesIn(rig, "bc");
  await rig.fill([b]);
  await cairn.create("/p1", "in a and c");
  await rig.failOverWithout([c]);
  t.is(String(await cairn.readFile("/p1")), "in a and c");
  t.falsy((await cairn.stat("/p1")).stale);
  await rig.until(async () => !(await failureOf(collectNow(context))));
  t.deepEqual((await rig.status()).sparedPaths, []);
  b.disk.full = false;
  await rig.until(() => b.disk.rows.get("/p1")?.damaged === 0);
});

test.serial("recovery does without one zone, but not without more", scripted, hosts("aabbcc"), async (t, rig) => {
  const { world, context } = rig;
  await start(rig);
  await world.scheduler.sleep(1000);
  const { process } = world.connect("operator", 2000);
  const session = await world.zooKeeper.oracleFor(process).connect();
  const recover = (stores) =>
    recoverOracle(
      session,
      context.peers,
      stores.map(({ address }) => address),
      {},
    );
  const [leader] = world.nameservers;
  for (const machine of [leader, ...storesIn(rig, "a")]) world.crash(machine, "kill");
  t.regex((await failureOf(recover(storesIn(rig, "bc").slice(1)))).message, /on the roster too/);
  t.deepEqual((await recover(storesIn(rig, "bc"))).missing.sort(), ids(storesIn(rig, "a")));
  t.like(world.roster, { formerQuorum: 3 }, "the two stores of a zone may both have missed a round");
  await world.boot(leader);
  await checkEveryCall(t, rig);
});

test.serial(
  "a damaged copy is replaced if the sound ones are all in another zone",
  scripted,
  hosts("aab", { replicas: 2 }),
  async (t, rig) => {
    const { world } = rig;
    await start(rig);
    await rig.cairn.delete("/p0");
    const rotting = world.stores.at(-1);
    // The trim of the surplus copy finds the damage.
    const undo = world.network.intercept(
      rotting.address,
      FileStore.method.verify,
      (handle, ...call) => (rotting.disk.rot(), undo(), handle(...call)),
    );
    await rig.putOn(world.stores, "/p1", "x");
    await rig.until(() => rotting.disk.rotten && rig.holdersOf("/p1").length === 2);
    t.like(rotting.disk.rows.get("/p1"), { damaged: 0 });
  },
);

test.serial(
  "a bare row does not pass for a second zone, and is filled once there is room",
  scripted,
  hosts("aaabc"),
  async (t, rig) => {
    const { cairn, context } = rig;
    await start(rig);
    const [b, c] = storesIn(rig, "bc");
    await rig.fill([b]);
    await cairn.create("/p1", "in a and c");
    await rig.kill(c);
    await rig.until(() => b.disk.rows.has("/p1") && rig.holdersOf("/p1").length === 5);
    t.true((await probedStatus(context)).canLose.missing.includes("a quorum of sound copies of 1 file"));
    b.disk.full = false;
    await rig.until(() => !b.disk.rows.get("/p1").damaged);
  },
);

test.serial(
  "a write that has certainly failed in one zone does not replace the file in the others",
  scripted,
  hosts("aabc"),
  async (t, rig) => {
    const { world, cairn, context } = rig;
    await start(rig);
    await rig.until(() => rig.holdersOf("/p0").length === 3);
    const others = storesIn(rig, "bc");
    for (const { disk } of others) disk.full = disk.wasFull = true;
    t.like(await rig.putOn(storesIn(rig, "a"), "/p0", "failed"), { acknowledged: false });
    await rig.failOverWithout();
    await rig.boot(world.stores);
    await rig.until(async () => !(await failureOf(collectNow(context))));
    t.is(String(await cairn.readFile("/p0")), "first");
    // While this store is away, the leader cannot tell that the write has failed.
    await rig.kill(others[1]);
    await world.scheduler.sleep(2000);
    await rig.boot(others[1]);
    await rig.failOverWithout(storesIn(rig, "a"));
    t.is(String(await cairn.readFile("/p0")), "first");
  },
);

test.serial(
  "a pipe whose chain is left in one zone fails, and changes nothing",
  scripted,
  hosts("aabc"),
  async (t, rig) => {
    await start(rig);
    const [b, c] = storesIn(rig, "bc");
    await rig.fill([c]);
    function* pipe() {
      for (let piece = 0; piece < 14; piece++) {
        b.disk.full = piece >= 10;
        yield Buffer.alloc(MiB);
      }
    }
    t.like(await failureOf(rig.cairn.create("/p0", pipe())), { code: "no_space", outcomeUnknown: false });
    t.is(String(await rig.cairn.readFile("/p0")), "first");
  },
);

test.serial("a drain ends although the other copies fill one zone", scripted, hosts("aaabbc"), async (t, rig) => {
  const { context } = rig;
  await start(rig);
  const [leaving] = storesIn(rig, "b");
  // The surplus copy cannot be trimmed before the drain has begun.
  const undo = rig.world.network.intercept(leaving.address, FileStore.method.verify, () =>
    Promise.reject(new Error("not yet")),
  );
  await rig.putOn([...storesIn(rig, "a"), leaving], "/p1", "x");
  await drainStore(context, leaving.disk.storeId);
  undo();
  await rig.until(async () => (await drainStore(context, leaving.disk.storeId)).state === "drained");
  t.regex(zonesOf(rig.holdersOf("/p1")), /^a[bc]/);
});

for (const when of ["before", "after"])
  test.serial(
    `no bare row hides a file whose stores leave ${when} a failover`,
    scripted,
    hosts("aabbcc"),
    async (t, rig) => {
      await start(rig);
      const others = storesIn(rig, "bc");
      for (const { disk } of others) disk.full = disk.wasFull = true;
      const holders = others.filter(({ disk }) => disk.rows.has("/p0"));
      t.like(await rig.putOn(storesIn(rig, "a"), "/p0", "failed"), { acknowledged: false });
      await rig.failOverWithout(when === "before" ? holders : []);
      if (when === "after") {
        await rig.until(async () => (await rig.status()).stores.every(({ state }) => state === "up"));
        await rig.kill(holders);
      }
      await rig.world.scheduler.sleep(5000);
      await rig.boot(holders);
      await rig.until(async () => !(await failureOf(collectNow(rig.context))));
      await rig.kill(storesIn(rig, "a"));
      t.is(String(await rig.cairn.readFile("/p0")), "first");
    },
  );

test.serial(
  "a store that has left a pipe's chain is not taken to have its bytes",
  scripted,
  { stores: 3, uploadIdleMs: 1e6 },
  async (t, rig) => {
    await rig.boot(rig.world.stores);
    await rig.cairn.create("/p0", "first");
    const [, filling, restarted] = rig.world.stores;
    async function* pipe() {
      for (let piece = 0; piece < 24; piece++) {
        if (piece === 10) await rig.kill(restarted).then(() => rig.boot(restarted));
        restarted.disk.full = restarted.disk.wasFull = piece >= 10;
        filling.disk.full = piece >= 12;
        yield Buffer.alloc(MiB);
      }
    }
    t.like(await failureOf(rig.cairn.create("/p0", pipe())), { code: "no_space", outcomeUnknown: false });
    t.is(String(await rig.cairn.readFile("/p0")), "first");
  },
);

test.serial(
  "a failed write that rots on a zone's only store hides the file until that zone has another",
  scripted,
  hosts("aabb", { replicas: 2 }),
  async (t, rig) => {
    const { world, cairn } = rig;
    const [only, added] = storesIn(rig, "b");
    await rig.boot([...storesIn(rig, "a"), only]);
    await rig.until(() => promised(rig));
    await cairn.create("/p0", "first");
    for (const store of storesIn(rig, "a")) world.crash(store, "kill");
    t.like(await rig.putOn([only], "/p0", "failed"), { acknowledged: false });
    only.disk.rot();
    await rig.failOverWithout();
    await rig.boot(storesIn(rig, "a"));
    await world.scheduler.sleep(5000);
    t.like(await failureOf(cairn.readFile("/p0")), { code: "unavailable" });
    await rig.boot(added);
    await rig.until(async () => !(await failureOf(cairn.readFile("/p0"))));
    t.is(String(await cairn.readFile("/p0")), "first");
  },
);
