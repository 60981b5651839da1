// Servers that fall silent, with the default timings and a link timeout that never comes.
import test from "ava";
import { clusterStatus } from "#client/admin/admin.js";
import { SERVER_DEFAULTS as DEFAULTS } from "#core/server-defaults.js";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { bytesFor, KiB, toArray } from "../support/data.js";
import { World } from "./world.js";

const PLAN = {
  replicas: 3,
  stores: 3,
  nameservers: 2,
  zones: [],
  capacities: [undefined],
  heartbeatMs: DEFAULTS.heartbeat,
  sessionTimeoutMs: DEFAULTS.sessionTimeout,
  startupWaitMs: DEFAULTS.startupWait,
  gcIntervalMs: DEFAULTS.gcInterval,
  gcAgeMs: DEFAULTS.gcAge,
  repairDelayMs: DEFAULTS.repairDelay,
  uploadIdleMs: DEFAULTS.uploadIdle,
  linkTimeoutMs: 1e9,
};
const RESUME_MS = 3000;
/** Counted from the cut, since no successor comes. The caller must find the store silent, and then the leader. */
const RESUME_WITH_SAME_LEADER_MS = 4000;
const LARGE = bytesFor("large", 300 * KiB);

/** Runs `script` with ns0 leading and ns1 warm. Each store is on a host of its own. */
const scripted = test.macro(async (t, script) => {
  let succeededAtMs;
  const log = (line) => line.includes("ns1: leading") && (succeededAtMs = world.scheduler.nowMs);
  const world = new World(1, { plan: PLAN, log });
  const { cairn, context } = world.connect("client", 60_000);
  const until = async (check) => {
    while (!(await check())) await world.scheduler.sleep(20);
  };
  const [leader, standby] = world.nameservers;
  const cutOff = (...host) => {
    const others = [...world.machines.map(({ name }) => name), "zookeeper", "client", "idle", "late"];
    for (const { name } of host)
      for (const other of others.filter((one) => !host.some((machine) => machine.name === one))) {
        world.network.cut(name, other);
        world.network.cut(other, name);
      }
  };
  const untilSuccessor = () => until(() => succeededAtMs).then(() => succeededAtMs);
  await world.runScript(async () => {
    for (const store of world.stores) store.zone = store.name;
    await Promise.all([leader, ...world.stores].map((machine) => world.boot(machine)));
    await until(async () => (await clusterStatus(context)).stores.filter(({ state }) => state === "up").length === 3);
    await world.boot(standby);
    await until(async () => (await clusterStatus(context)).standbys[0]?.warm);
    await script(t, { world, cairn, leader, standby, until, cutOff, untilSuccessor });
  }, 200_000);
});

const HOSTS = ["the leader", "the standby", "no nameserver"].flatMap((role) => [0, 1, 2].map((store) => [role, store]));

for (const [role, position] of HOSTS)
  test.serial(`calls resume when a host is cut off with ${role} and store${position}`, scripted, async (t, rig) => {
    const { world, cairn, leader, standby, cutOff, untilSuccessor } = rig;
    const { scheduler } = world;
    const idle = world.connect("idle", 60_000).cairn;
    await Promise.all([idle.create("/small", "x"), idle.create("/large", LARGE), idle.create("/log", "")]);
    async function* slowly() {
      for (const piece of [LARGE, LARGE]) yield await scheduler.sleep(100).then(() => piece);
    }
    let appends = 0;
    const kinds = {
      create: () => cairn.create("/created", "x"),
      upload: () => cairn.create("/uploaded", LARGE),
      pipe: () => cairn.create("/piped", slowly()),
      append: () => cairn.append("/log", "x").then(() => appends++),
      copy: () => cairn.copy("/large", "/copied"),
      delete: () => cairn.create("/deleted", "x").then(() => cairn.delete("/deleted")),
      read: () => cairn.readFile("/small"),
      download: () => cairn.readFile("/large"),
      list: () => toArray(cairn.list()),
      stale: () => cairn.stat("/small", { stale: true }),
    };
    const resumedAtMs = {};
    let cut = false;
    // Each ends with a whole call that began after the cut.
    const loops = Object.entries(kinds).map(async ([kind, call]) => {
      while (!cut) await call();
      await call();
      resumedAtMs[kind] = scheduler.nowMs;
    });
    await scheduler.sleep(130);
    cutOff(...{ "the leader": [leader], "the standby": [standby], "no nameserver": [] }[role], world.stores[position]);
    cut = true;
    const ledAtMs = role === "the leader" ? await untilSuccessor() : scheduler.nowMs;
    const newcomers = Object.entries({ idle, late: world.connect("late", 60_000).cairn }).map(
      async ([name, client]) => {
        await client.create(`/${name}`, "x", { ifAbsent: true });
        resumedAtMs[name] = scheduler.nowMs;
      },
    );
    await Promise.all([...loops, ...newcomers]);
    for (const [kind, atMs] of Object.entries(resumedAtMs))
      t.true(
        atMs - ledAtMs < (role === "the leader" ? RESUME_MS : RESUME_WITH_SAME_LEADER_MS),
        `${kind} took ${atMs - ledAtMs} ms`,
      );
    t.is((await cairn.stat("/log")).size, appends);
  });

test.serial("a file that the cut leaves with one copy holds up no conditional write", scripted, async (t, rig) => {
  const { world, cairn, leader, cutOff, untilSuccessor } = rig;
  const [lost, behind] = world.stores;
  const undo = world.network.intercept(behind.address, FileStore.method.put, () => Promise.reject(new Error("Busy.")));
  await cairn.create("/two-copies", "x");
  cutOff(leader, lost);
  undo();
  const ledAtMs = await untilSuccessor();
  await cairn.create("/other", "x", { ifAbsent: true });
  t.true(world.scheduler.nowMs - ledAtMs < RESUME_MS, `it took ${world.scheduler.nowMs - ledAtMs} ms`);
});

for (const [what, disturb] of Object.entries({
  "is silent together with another that the write needs": async ({ world }) => {
    for (const { process } of world.stores.slice(0, 2)) process.pause();
    await world.scheduler.sleep(8000);
    for (const { process } of world.stores.slice(0, 2)) process.resume();
  },
  "is silent, but not to the leader": async ({ world }, { name }) => {
    const others = ["client", ...world.stores.map((store) => store.name)];
    const links = others.flatMap((other) => [
      [name, other],
      [other, name],
    ]);
    for (const link of links) world.network.cut(...link);
    await world.scheduler.sleep(8000);
    for (const link of links) world.network.heal(...link);
  },
  "answers, but that the leader has dropped": async ({ world, leader }, { name }) => {
    world.network.cut(name, leader.name);
    await world.scheduler.sleep(3 * DEFAULTS.heartbeat);
  },
}))
  test.serial(`an upload keeps a store that ${what}`, scripted, async (t, rig) => {
    const { world, cairn, until } = rig;
    const [store] = world.stores;
    async function* source() {
      yield* [LARGE, LARGE];
      await disturb(rig, store);
      yield LARGE;
    }
    // Only the upload itself can then bring the store its copy.
    world.network.intercept(store.address, FileStore.method.copyFile, () => Promise.reject(new Error("No repair.")));
    cairn.create("/file", source()).catch((error) => world.fail(error));
    await until(() => store.disk.rows.has("/file"));
    t.pass();
  });

test.serial(
  "a conditional write that runs out of time names what blocks collection",
  scripted,
  async (t, { world }) => {
    world.network.intercept(world.stores[0].address, FileStore.method.sweep, () => Promise.reject(new Error("Busy.")));
    const { cairn, context } = world.connect("writer", 60_000);
    await cairn.create("/first", "x", { ifAbsent: true });
    await context.peers.nameserver(world.nameservers[0].address).doCreate({ path: "/abandoned" });
    await context.peers.nameserver(world.nameservers[0].address).collect({});
    await context.peers.nameserver(world.nameservers[0].address).doCreate({ path: "/blocked" });
    // The leader takes 5 s over each refusal, and these end at every stage of that.
    for (const timeoutMs of [20_000, 22_000, 24_000, 25_000])
      await t.throwsAsync(world.connect("writer", timeoutMs).cairn.create("/blocked", "x", { ifAbsent: true }), {
        message: /needs a round of collection, but .*store0/,
      });
  },
);

test.serial("a pipe outlasts a stall of each of its stores in turn", scripted, async (t, { world, cairn }) => {
  async function* source() {
    for (let piece = 0; piece < 3; piece++) yield LARGE;
    for (const { process } of world.stores) {
      await world.scheduler.sleep(1000);
      process.pause();
      for (let piece = 0; piece < 5; piece++) yield await world.scheduler.sleep(1000).then(() => LARGE);
      process.resume();
    }
  }
  t.is((await cairn.create("/file", source())).size, 18 * LARGE.length);
});
