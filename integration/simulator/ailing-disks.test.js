// Disks that refuse writes for longer than a seed lasts.
import test from "ava";
import { clusterStatus, collectNow } from "#client/admin/admin.js";
import { AILMENTS } from "./disk.js";
import { failureOf } from "./rig.js";
import { World } from "./world.js";

const PLAN = {
  replicas: 3,
  stores: 3,
  nameservers: 1,
  paths: 3,
  gcIntervalMs: 1e9,
  heartbeatMs: 300,
  repairDelayMs: 0,
  zones: [],
  capacities: [undefined],
};
/** Too large to live in the index. */
const LARGE = Buffer.alloc(100_000, "x");

/** Runs `script` with /p0 and /p1 on every store. */
const scripted = test.macro(async (t, script) => {
  const log = [];
  const world = new World(1, { plan: PLAN, log: (line) => log.push(line) });
  const { cairn, context } = world.connect("client", 2000);
  const until = async (check) => {
    while (!(await check())) await world.scheduler.sleep(20);
  };
  const statusOf = async ({ disk }) => (await clusterStatus(context)).stores.find(({ id }) => id === disk.storeId);
  const untilAllHold = (path) => until(() => world.stores.every(({ disk }) => disk.rows.has(path)));
  const untilCollected = () => until(async () => !(await failureOf(collectNow(context))));
  const run = async () => {
    await Promise.all(world.machines.map((machine) => world.boot(machine)));
    for (const path of ["/p0", "/p1"]) await cairn.create(path, LARGE).then(() => untilAllHold(path));
    await script(t, { world, cairn, context, log, until, statusOf, untilAllHold, untilCollected });
  };
  await world.runScript(run, 60_000);
});

for (const [name, ailment] of Object.entries(AILMENTS))
  test.serial(`${name}: the cluster goes on without the store, which returns by itself`, scripted, async (t, rig) => {
    const { world, cairn, log, until, statusOf } = rig;
    const [store] = world.stores;
    store.disk.ailment = ailment;
    await cairn.create("/p2", LARGE);
    await until(async () => (await statusOf(store)).problem?.includes(ailment.code));
    await cairn.delete("/p1");
    await rig.untilCollected();
    const logged = log.length;
    await world.scheduler.sleep(20_000);
    t.true(log.length - logged < 5, log.slice(logged).join("\n"));
    t.true((await statusOf(store)).problem.includes(ailment.code));

    store.disk.ailment = undefined;
    await rig.untilAllHold("/p2");
    await until(() => !store.disk.rows.has("/p1") && store.disk.orphans().length === 0);
    t.like(await statusOf(store), { state: "up", problem: undefined });
    t.like(await failureOf(cairn.stat("/p1")), { code: "not_found" });
  });

test.serial("stores that are all read-only are still read, under a new leader too", scripted, async (t, rig) => {
  const { world, cairn, until } = rig;
  const [leader] = world.nameservers;
  for (const { disk } of world.stores) disk.ailment = AILMENTS.readOnly;
  // A commit that the disk cut short may yet be there after a crash. The stores try no further one.
  t.like(await failureOf(cairn.create("/p0", "new")), { code: "unavailable", outcomeUnknown: true });
  const { code, message, outcomeUnknown } = await failureOf(cairn.create("/p0", "newer"));
  t.deepEqual({ code, outcomeUnknown }, { code: "unavailable", outcomeUnknown: false });
  t.regex(message, /the file system is read-only/);

  world.crash(leader, "kill");
  world.zooKeeper.expire(leader.process);
  await world.boot(leader);
  for (let reads = 0; reads < 10; reads++) {
    await world.scheduler.sleep(500);
    t.true(LARGE.equals(await cairn.readFile("/p0")));
  }
  for (const { disk } of world.stores) disk.ailment = undefined;
  await until(async () => !(await failureOf(cairn.create("/p0", "new"))));
  await rig.untilCollected();
});

test.serial("a read-only store stays while it has a file's only sound copy", scripted, async (t, rig) => {
  const { world, cairn } = rig;
  const [store, ...others] = world.stores;
  store.disk.ailment = AILMENTS.readOnly;
  for (const { disk } of others) {
    disk.ailment = AILMENTS.overQuota;
    disk.rotten = true;
    disk.files.clear();
  }
  await failureOf(cairn.create("/p2", "small"));
  for (const { address } of others)
    await failureOf(rig.context.peers.store(address).verify({ path: "/p0", revision: 0n }));
  await world.scheduler.sleep(5000);
  t.true(LARGE.equals(await cairn.readFile("/p0")));
});

/** Restarts the first store on a disk that is too full for the sweeps that `isTooLarge` picks. */
async function starveSweeps({ world, until, statusOf }, isTooLarge) {
  const [store] = world.stores;
  const mount = store.disk.mount.bind(store.disk);
  const full = Object.assign(new Error("database or disk is full"), { code: "SQLITE_FULL" });
  const fails = ([name, step]) => name === "sweep" && isTooLarge(step);
  store.disk.mount = (process) => {
    const disk = mount(process);
    return { ...disk, commit: (batch) => (batch.some(fails) ? Promise.reject(full) : disk.commit(batch)) };
  };
  world.crash(store, "kill");
  await world.boot(store);
  await world.scheduler.sleep(1000);
  await until(async () => (await statusOf(store)).state === "up");
  return store;
}

test.serial("a store with little room sweeps in small steps", scripted, async (t, rig) => {
  const { disk } = await starveSweeps(rig, ({ rows = Infinity }) => rows > 100);
  await rig.cairn.delete("/p1");
  await rig.untilCollected();
  t.deepEqual([...disk.rows.keys()], ["/p0"]);
});

test.serial(
  "a store that passes every probe and fails every sweep cannot stop collection",
  scripted,
  async (t, rig) => {
    await starveSweeps(rig, () => true);
    for (let rounds = 0; rounds < 3; rounds++) await rig.untilCollected();
    t.pass();
  },
);
