// A store comes back at a moment that seeds seldom draw.
import test from "ava";
import { clusterStatus, collectNow, forgetStore } from "#client/admin/admin.js";
import { checksumOf } from "#core/checksum.js";
import { NameServer } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { World } from "./world.js";

const PLAN = {
  replicas: 3,
  stores: 4,
  nameservers: 1,
  paths: 1,
  gcIntervalMs: 1e9,
  gcAgeMs: 120_000,
  heartbeatMs: 300,
  repairDelayMs: 0,
  rebalanceBytesPerSecond: 0,
};

/** Runs `script` with the leader and two stores up, and a file on both. */
const scripted = test.macro(async (t, script) => {
  const world = new World(1, { plan: PLAN });
  const { cairn, context } = world.connect("client", 2000);
  const until = async (check) => {
    while (!(await check())) await world.scheduler.sleep(20);
  };
  const isUp = async ({ disk }) =>
    (await clusterStatus(context)).stores.some(({ id, state }) => id === disk.storeId && state === "up");
  const boot = async (store) => (await world.boot(store), until(() => isUp(store)));
  const kill = (store) => (world.crash(store, "kill"), until(async () => !(await isUp(store))));
  const run = async () => {
    await world.boot(world.nameservers[0]);
    await Promise.all(world.stores.slice(0, 2).map(boot));
    await cairn.create("/p0", "acknowledged");
    await script(t, { world, cairn, context, until, boot, kill });
  };
  await world.runScript(run, 60_000);
});

const failureOf = (call) =>
  call.then(
    () => undefined,
    (error) => error,
  );

/** Resolves to the store that is away. It has a sound, newer write that failed, and the one other copy has rotted. */
async function ruinWhileAway(t, { world, cairn, context, boot, kill }) {
  const [rotting, away, ...spares] = world.stores;
  const { peers } = context;
  const { term, version } = await peers.nameserver(world.nameservers[0].address).doCreate({ path: "/p0" });
  const data = Buffer.from("failed");
  const entry = { path: "/p0", revision: version, version, size: BigInt(data.length), checksum: checksumOf(data) };
  world.crash(rotting, "kill");
  t.like(await peers.store(away.address).put({ term, entry, data }), {
    result: { holders: [away.address], acknowledged: false },
  });
  await kill(away);
  rotting.disk.rot();
  await Promise.all([rotting, ...spares].map(boot));
  t.like(await failureOf(cairn.readFile("/p0")), { code: "corrupt" });
  // Repair has had every chance to spread the damaged row.
  await world.scheduler.sleep(2000);
  return away;
}

test.serial("collection waits for a store that may have a ruined file's only sound copy", scripted, async (t, rig) => {
  const { cairn, context, boot } = rig;
  const away = await ruinWhileAway(t, rig);
  t.regex((await failureOf(collectNow(context)))?.message ?? "", /"\/p0" is on 1 of the/);
  await boot(away);
  t.is(String(await cairn.readFile("/p0")), "failed");
  await collectNow(context);
});

test.serial("it stops waiting when that store is declared lost", scripted, async (t, rig) => {
  const { cairn, context } = rig;
  const away = await ruinWhileAway(t, rig);
  await forgetStore(context, away.disk.storeId);
  await rig.until(async () => !(await failureOf(collectNow(context))));
  t.like(await failureOf(cairn.readFile("/p0")), { code: "corrupt" });
});

/** Runs rounds without a pause until `work` is done. Resolves to how many ended. */
async function duringRounds(context, work) {
  let [done, rounds] = [false, 0];
  const keepCollecting = async () => {
    while (!done) if (!(await failureOf(collectNow(context)))) rounds++;
  };
  await Promise.all([keepCollecting(), keepCollecting(), work().finally(() => (done = true))]);
  return rounds;
}

test.serial("a store whose flushes take longer than a round registers between rounds", scripted, async (t, rig) => {
  const { world, context, boot } = rig;
  const slow = world.stores[2];
  const mount = slow.disk.mount.bind(slow.disk);
  slow.disk.mount = (process) => {
    const disk = mount(process);
    return { ...disk, commit: (batch) => process.sleep(250).then(() => disk.commit(batch)) };
  };
  await collectNow(context);
  t.true((await duringRounds(context, () => boot(slow))) > 0);
});

test.serial("a store that never catches up with /minver cannot stop collection", scripted, async (t, rig) => {
  const { world, context } = rig;
  const [leader] = world.nameservers;
  await collectNow(context);
  world.network.intercept(leader.address, NameServer.method.confirmMinver, () => ({ minver: 0n }));
  await world.boot(world.stores[2]);
  t.true((await duringRounds(context, () => world.scheduler.sleep(30_000))) >= 5);
  t.is((await clusterStatus(context)).stores.length, 2);
});
