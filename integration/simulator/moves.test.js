// Rates, refusals and waits, as scripts on the simulated clock.
import test from "ava";
import { clusterStatus, collectNow, drainStore } from "#client/admin/admin.js";
import { CairnError } from "#core/errors.js";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { bytesFor, KiB, MiB } from "../support/data.js";
import { World } from "./world.js";

const PLAN = {
  replicas: 3,
  stores: 4,
  nameservers: 1,
  paths: 12,
  zones: [],
  capacities: [8 * MiB],
  gcIntervalMs: 1e9,
  heartbeatMs: 300,
  repairDelayMs: 100,
};
const FILE_BYTES = 100 * KiB;

/** Runs `script` with twelve files on three stores, and a fourth store not started. */
const scripted = test.macro(async (t, plan, script) => {
  const world = new World(1, { plan: { ...PLAN, ...plan } });
  const { cairn, context } = world.connect("client", 5000);
  const until = async (check) => {
    while (!(await check())) await world.scheduler.sleep(20);
  };
  const status = () => clusterStatus(context);
  const boot = async (machine) => {
    await world.boot(machine);
    const isUp = ({ id, state }) => id === machine.disk.storeId && state === "up";
    await until(async () => (await status()).stores.some(isUp));
  };
  const drain = ({ disk }, options) => drainStore(context, disk.storeId, options);
  const run = async () => {
    await world.boot(world.nameservers[0]);
    await Promise.all(world.stores.slice(0, 3).map(boot));
    for (const path of world.paths.slice(0, 12)) await cairn.create(path, bytesFor(path, FILE_BYTES));
    const [old, , , spare] = world.stores;
    await script(t, { world, cairn, context, until, status, boot, drain, old, spare });
  };
  await world.runScript(run, 60_000);
});

test.serial(
  "moves keep to the rate",
  scripted,
  { rebalanceBytesPerSecond: FILE_BYTES },
  async (t, { world, until, status, boot, spare }) => {
    await boot(spare);
    const startMs = world.scheduler.nowMs;
    await until(async () => (await status()).rebalance.balanced);
    t.like((await status()).rebalance, { movesMade: 9, bytesMoved: 9 * FILE_BYTES });
    t.is(Math.round((world.scheduler.nowMs - startMs) / 1000), 8);
  },
);

test.serial(
  "a rate of 0 stops rebalancing but not a drain, which takes tombstones and outdated and damaged copies too",
  scripted,
  { rebalanceBytesPerSecond: 0 },
  async (t, { world, cairn, until, status, boot, drain, old, spare }) => {
    await cairn.delete("/p0");
    await boot(spare);
    await world.scheduler.sleep(2000);
    t.is(spare.disk.rows.size, 0);
    t.like((await status()).rebalance, { balanced: false, blocker: "--rebalance-rate is 0" });

    old.disk.rot();
    t.like(await drain(old), { state: "draining", entriesLeft: 12 });
    const { revision } = old.disk.rows.get("/p1");
    await Promise.all([cairn.create("/p1", "newer"), cairn.delete("/p2")]);
    t.is(old.disk.rows.get("/p1").revision, revision);
    await until(async () => (await drain(old, { watch: true })).state === "drained");
    t.is(old.disk.rows.size, 0);
    for (const { disk } of world.stores.slice(1))
      t.is([...disk.rows.values()].filter((row) => !row.tombstone).length, 10);
  },
);

test.serial(
  "a drain is refused without room, says when room runs out, and can be cancelled",
  scripted,
  { rebalanceBytesPerSecond: 0 },
  async (t, { world, until, status, boot, drain, old, spare }) => {
    const untilFree = (check) => until(async () => check((await status()).stores.at(-1).freeBytes));
    spare.disk.full = true;
    await boot(spare);
    await t.throwsAsync(drain(old), { code: "no_space", message: /short of room for every copy/ });
    spare.disk.full = false;
    await untilFree((bytes) => bytes > 0);
    spare.disk.full = true;
    await drain(old);
    await until(async () => (await drain(old, { watch: true })).blocker === 'no other store can take "/p0"');
    t.like(await drain(old, { cancel: true }), { state: "in_service" });
    spare.disk.full = false;
    await world.scheduler.sleep(2000);
    t.is(old.disk.rows.size, 12);
  },
);

test.serial(
  "moves wait while repair has copies to make",
  scripted,
  { rebalanceBytesPerSecond: 8 * MiB, heartbeatMs: 5000, linkTimeoutMs: 20_000 },
  async (t, { world, cairn, until, status, boot, old, spare }) => {
    old.disk.full = true;
    await cairn.create("/copy", "short of a copy");
    old.disk.full = false;
    // The leader's order to copy it now gets no answer.
    world.network.cut("ns0", old.name);
    await until(async () => (await status()).repair.copiesUnderWay === 1);
    await boot(spare);
    await world.scheduler.sleep(1000);
    t.like((await status()).rebalance, { movesMade: 0, movesUnderWay: 0, blocker: "repair comes first" });
    world.network.heal("ns0", old.name);
    await until(async () => (await status()).rebalance.movesMade > 0);
  },
);

test.serial(
  "a move drops nothing while the store that it went to is stopping",
  scripted,
  { rebalanceBytesPerSecond: 0 },
  async (t, { world, until, boot, drain, old, spare }) => {
    await boot(spare);
    const sources = world.stores.slice(0, 3);
    for (const { name } of sources) world.network.cut(spare.name, name);
    await drain(old, {});
    await world.scheduler.sleep(300);
    await spare.server.windDown(100);
    for (const { name } of sources) world.network.heal(spare.name, name);
    await until(() => spare.disk.rows.size > 0);
    await world.scheduler.sleep(2000);
    t.is(old.disk.rows.size, 12);
  },
);

test.serial(
  "a drain ends although one round of collection follows another without a pause",
  scripted,
  { rebalanceBytesPerSecond: 0 },
  async (t, { context, until, status, boot, drain, old, spare }) => {
    await boot(spare);
    let drained = false;
    const keepCollecting = async () => {
      while (!drained) await collectNow(context).catch(() => {});
    };
    // Two, so that a round is always waiting for the mutex.
    const collecting = Promise.all([keepCollecting(), keepCollecting()]);
    await drain(old);
    await until(async () => (drained = (await drain(old, { watch: true })).state === "drained"));
    await collecting;
    t.true((await status()).minver > 0n);
    t.is(old.disk.rows.size, 0);
  },
);

test.serial(
  "a drain does not end while a store that missed a round has files that the leader has yet to revive",
  scripted,
  { rebalanceBytesPerSecond: 0 },
  async (t, { world, context, until, status, boot, drain, old, spare }) => {
    await boot(spare);
    await drain(old);
    world.crash(old, "kill");
    await until(async () => (await status()).stores.filter(({ state }) => state === "up").length === 3);
    await collectNow(context);

    await world.boot(old);
    const restore = world.network.intercept(old.address, FileStore.method.revive, () => {
      throw new CairnError("no_space", "The disk is full.");
    });
    await world.scheduler.sleep(3000);
    t.like(await drain(old, { watch: true }), { state: "draining", entriesLeft: 0, blocker: undefined });
    t.true(old.disk.rows.size > 0);
    restore();
    await until(async () => (await drain(old, { watch: true })).state === "drained");
    t.is(old.disk.rows.size, 0);
  },
);
