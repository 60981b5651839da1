// Moments in a change of the replica count, and in a handover, that seeds seldom draw.
import test from "ava";
import { clusterStatus } from "#client/admin/admin.js";
import { deferred } from "#core/async.js";
import { NameServer } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { World } from "./world.js";

const PLAN = {
  replicas: 3,
  stores: 5,
  nameservers: 2,
  paths: 8,
  gcIntervalMs: 1e9,
  heartbeatMs: 150,
  startupWaitMs: 500,
  repairDelayMs: 0,
  rebalanceBytesPerSecond: 0,
};
const PATIENCE_MS = 30_000;

/** Runs `script` with ns0 leading, ns1 warm, and a file at each path. */
const scripted = test.macro(async (t, script) => {
  const world = new World(1, { plan: PLAN });
  const { cairn, context } = world.connect("client", 5000);
  const [leader, standby] = world.nameservers;
  const until = async (check) => {
    while (!(await check())) await world.scheduler.sleep(1);
  };
  const untilStatus = (check) => until(async () => check(await clusterStatus(context)));
  const end = (machine) => {
    world.crash(machine, "kill");
    world.zooKeeper.expire(machine.process);
  };
  /** The standby is held back, so that the same nameserver leads again. */
  const restartWith = async (replicas) => {
    world.network.cut(standby.name, "zookeeper");
    end(leader);
    leader.replicas = replicas;
    await world.boot(leader);
  };
  const run = async () => {
    await Promise.all([leader, ...world.stores].map((machine) => world.boot(machine)));
    await untilStatus(({ stores }) => stores.filter(({ state }) => state === "up").length === PLAN.stores);
    for (const path of world.paths) await cairn.create(path, path);
    await world.boot(standby);
    await untilStatus(({ standbys }) => standbys[0]?.warm);
    await script(t, { world, cairn, context, leader, standby, until, untilStatus, end, restartWith });
  };
  await world.runScript(run, PATIENCE_MS);
});

test.serial("the count falls to 1 while a store is down, and no file is out of reach", scripted, async (t, rig) => {
  const { world, cairn, untilStatus, restartWith } = rig;
  world.crash(world.stores[0], "kill");
  await restartWith(1);
  await untilStatus(({ quorum, replicaChange }) => quorum === 1 && replicaChange === undefined);
  for (const path of world.paths) t.like(await cairn.stat(path), { stale: false, replicas: { length: 1 } });
});

test.serial("a standby that is cut off learns of a lower count from the stores", scripted, async (t, rig) => {
  const { world, cairn, context, leader, standby, untilStatus, restartWith } = rig;
  world.network.cut(standby.name, leader.name);
  await restartWith(1);
  await untilStatus(({ quorum, replicaChange }) => quorum === 1 && replicaChange === undefined);
  const [holder] = (await cairn.stat("/p0")).replicas;
  const staleRead = () => context.peers.nameserver(standby.address).doRead({ path: "/p0", stale: true });
  await world.scheduler.sleep(200);
  t.like(await staleRead(), { replicas: [holder] });
  world.crash(
    world.stores.find(({ address }) => address === holder),
    "kill",
  );
  await world.scheduler.sleep(200);
  t.like(await staleRead().catch((error) => error), { code: "unavailable" });
});

test.serial("a store drops nothing for a lower count until it has recorded that count", scripted, async (t, rig) => {
  const { world, context, leader, standby, untilStatus, restartWith } = rig;
  world.network.cut(standby.name, leader.name);
  await restartWith(1);
  // The answer to a registration is what tells a store the count, and the leader's orders overtake it.
  const answered = deferred();
  world.network.intercept(
    leader.address,
    NameServer.method.registerFilesAndTombstones,
    async function* (handle, ...call) {
      for await (const answer of handle(...call)) yield await answered.promise.then(() => answer);
    },
  );
  await untilStatus(({ quorum, replicaChange }) => quorum === 1 && replicaChange === undefined);
  await world.scheduler.sleep(100);
  const staleRead = await context.peers.nameserver(standby.address).doRead({ path: "/p0", stale: true });
  t.is(staleRead.replicas.length, 3, "the standby still goes by a quorum of 2");

  answered.resolve();
  const copies = () => world.stores.filter(({ disk }) => disk.rows.has("/p0")).length;
  await rig.until(() => copies() === 1);
});

test.serial("a write needs the higher quorum before the roster promises it", scripted, async (t, rig) => {
  const { world, context, leader, until, untilStatus, restartWith } = rig;
  const [late] = world.stores;
  world.crash(late, "kill");
  await restartWith(5);
  await untilStatus(({ replicaChange }) => replicaChange?.includes("only 4 of 5"));
  const writeQuorum = async () =>
    (await context.peers.nameserver(leader.address).doCreate({ path: "/p0", chainOnly: true })).quorum;
  const rosterQuorum = () => JSON.parse(world.zooKeeper.nodes["/roster"].data).quorum;
  t.deepEqual([await writeQuorum(), rosterQuorum()], [2, 2]);

  // The leader never hears that the roster has changed.
  const { invariants } = world;
  const check = invariants.check.bind(invariants);
  invariants.check = (...paths) => {
    if (rosterQuorum() === 3) world.network.cut("zookeeper", leader.name);
    check(...paths);
  };
  await world.boot(late);
  await until(() => rosterQuorum() === 3);
  t.is(await writeQuorum(), 3);
});

test.serial("a leader that winds down lets its last conditional write learn the outcome", scripted, async (t, rig) => {
  const { world, cairn, context, leader, standby, until, end } = rig;
  const { revision, replicas } = await cairn.stat("/p0");
  const holders = world.stores.filter(({ address }) => replicas.includes(address));
  for (const { name } of holders) world.network.cut("client", name);
  const written = cairn.create("/p0", "new", { ifRevision: revision });
  await world.scheduler.sleep(50);

  let woundDown = false;
  void leader.server.windDown().then(() => (woundDown = true));
  const refusal = await context.peers
    .nameserver(leader.address)
    .doCreate({ path: "/p1" })
    .catch((error) => error);
  t.like(refusal, { reason: "not_leader" });
  await world.scheduler.sleep(100);
  t.false(woundDown);
  for (const { name } of holders) world.network.heal("client", name);
  await until(() => woundDown);
  t.true(holders.every(({ disk }) => disk.rows.get("/p0").revision > revision));
  end(leader);
  t.like(await written, { size: 3 });
  t.is((await clusterStatus(context)).leader, standby.address);
});

test.serial("after a lowering, one store that missed a round does not disprove /minver", async (t) => {
  const world = new World(1, { plan: { ...PLAN, stores: 3, nameservers: 1, startupWaitMs: 3000 } });
  const { cairn, context } = world.connect("client", 5000);
  const [[leader], [a, b, outdated]] = [world.nameservers, world.stores];
  const nameserver = context.peers.nameserver(leader.address);
  const untilStores = async (count, wanted) => {
    const found = async () => (await clusterStatus(context)).stores.filter(({ state }) => state === wanted).length;
    while ((await found()) !== count) await world.scheduler.sleep(10);
  };
  const restartWith = (replicas) => {
    world.crash(leader, "kill");
    world.zooKeeper.expire(leader.process);
    return world.boot(Object.assign(leader, { replicas }));
  };
  const run = async () => {
    await Promise.all(world.machines.map((machine) => world.boot(machine)));
    await untilStores(3, "up");
    await cairn.create("/p0", "deleted");
    world.crash(outdated, "kill");
    await restartWith(3);
    await cairn.delete("/p0");
    t.is((await nameserver.collect({})).blocker, "");

    for (const store of [a, b]) world.crash(store, "kill");
    await restartWith(1);
    await world.boot(outdated);
    await untilStores(1, "refused");
    await world.scheduler.sleep(3000);
    for (const { disk } of [a, b]) await nameserver.forget({ storeId: disk.storeId });
    await untilStores(1, "up");
    await t.throwsAsync(cairn.stat("/p0"), { code: "not_found" });
  };
  await world.runScript(run, PATIENCE_MS);
});
