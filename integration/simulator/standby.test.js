// Takeovers that seeds seldom draw, as scripts. The invariants check each view that is adopted.
import test from "ava";
import { clusterStatus, collectNow } from "#client/admin/admin.js";
import { World } from "./world.js";

const PLAN = {
  replicas: 3,
  stores: 3,
  nameservers: 3,
  paths: 3,
  gcIntervalMs: 1e9,
  heartbeatMs: 150,
  startupWaitMs: 1500,
};
const PATIENCE_MS = 20_000;

/** Runs `script` with ns0 leading, ns1 warm, ns2 not started, and files at /p0 and /p1. */
const scripted = test.macro(async (t, script) => {
  const world = new World(1, { plan: PLAN });
  const { cairn, context } = world.connect("client", 5000);
  const untilStatus = async (check) => {
    while (!check(await clusterStatus(context))) await world.scheduler.sleep(20);
  };
  const untilUp = (count) => untilStatus(({ stores }) => stores.filter(({ state }) => state === "up").length === count);
  const [leader, standby] = world.nameservers;
  const run = async () => {
    await Promise.all([leader, ...world.stores].map((machine) => world.boot(machine)));
    await untilUp(3);
    for (const path of ["/p0", "/p1"]) await cairn.create(path, path);
    await world.boot(standby);
    await untilStatus(({ standbys }) => standbys[0]?.warm);
    const failOver = () => {
      world.crash(leader, "kill");
      world.zooKeeper.expire(leader.process);
    };
    await script(t, { world, cairn, context, leader, standby, untilUp, untilStatus, failOver });
  };
  await world.runScript(run, PATIENCE_MS);
});

const codeOf = (call) =>
  call.then(
    () => "found",
    ({ code }) => code,
  );

test.serial("a store that misses a round while it feeds a standby brings nothing back", scripted, async (t, rig) => {
  const { world, cairn, context, leader, standby, untilUp, untilStatus, failOver } = rig;
  const [absent] = world.stores;
  world.network.cut(absent.name, leader.name);
  await untilUp(2);
  await cairn.delete("/p0");
  await collectNow(context);
  await world.scheduler.sleep(500);
  t.true(absent.disk.rows.has("/p0"));
  const staleRead = (path) => codeOf(context.peers.nameserver(standby.address).doRead({ path, stale: true }));
  t.deepEqual([await staleRead("/p0"), await staleRead("/p1")], ["not_found", "found"]);

  failOver();
  await untilUp(3);
  t.is(world.invariants.resumed, 3);
  t.is(await codeOf(cairn.stat("/p0")), "not_found");
  await untilStatus(({ underReplicated }) => underReplicated === 0);
  await collectNow(context);
  t.deepEqual([...absent.disk.rows.keys()], ["/p1"]);
});

test.serial("a store that is late for a takeover is left out, and sends its inventory", scripted, async (t, rig) => {
  const { world, cairn, untilUp, failOver } = rig;
  const [late, ...others] = world.stores;
  late.process.pause();
  failOver();
  t.deepEqual(
    (await cairn.stat("/p0")).replicas,
    others.map(({ address }) => address),
  );
  late.process.resume();
  await untilUp(3);
  t.is(world.invariants.resumed, 2);
  t.is((await cairn.stat("/p0")).replicas.length, 3);
});

test.serial("a cold standby leaves the lead to a warm one that is slower to try", scripted, async (t, rig) => {
  const { world, context, standby, untilStatus, failOver } = rig;
  const cold = world.nameservers[2];
  for (const store of world.stores) world.network.cut(cold.name, store.name);
  await world.boot(cold);
  await untilStatus(({ standbys }) => standbys.length === 2);
  standby.process.pause();
  failOver();
  await world.scheduler.sleep(100);
  standby.process.resume();
  t.is((await clusterStatus(context)).leader, standby.address);
});
