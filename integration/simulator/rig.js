import test from "ava";
import { clusterStatus } from "#client/admin/admin.js";
import { checksumOf } from "#core/checksum.js";
import { World } from "./world.js";

/** Nothing happens by itself but repair and write-offs. */
const QUIET_PLAN = {
  replicas: 3,
  nameservers: 1,
  paths: 4,
  gcIntervalMs: 1e9,
  gcAgeMs: 120_000,
  heartbeatMs: 300,
  linkTimeoutMs: 300,
  startupWaitMs: 1500,
  repairDelayMs: 0,
  rebalanceBytesPerSecond: 0,
  capacities: [undefined],
};

export const failureOf = (call) =>
  call.then(
    () => undefined,
    (error) => error,
  );

/** Runs `script` on a world of this plan, in which only the nameservers have been started. */
export const scripted = test.macro(async (t, plan, script) => {
  const world = new World(1, { plan: { ...QUIET_PLAN, ...plan } });
  const { cairn, context } = world.connect("client", 8000);
  const status = () => clusterStatus(context);
  const until = async (check) => {
    while (!(await check())) await world.scheduler.sleep(20);
  };
  const isUp = async ({ disk }) =>
    (await status()).stores.some(({ id, state }) => id === disk.storeId && state === "up");
  const each = (action) => (stores) => Promise.all([stores].flat().map(action));
  const rig = {
    ...{ world, cairn, context, status, until },
    boot: each(async (store) => (await world.boot(store), until(() => isUp(store)))),
    kill: each((store) => (world.crash(store, "kill"), until(async () => !(await isUp(store))))),
    holdersOf: (path) => world.stores.filter(({ disk }) => disk.rows.has(path)),

    /** Resolves once the leader has had the time to hear of it. */
    fill(stores) {
      for (const { disk } of stores) disk.full = disk.wasFull = true;
      return world.scheduler.sleep(2000);
    },

    /** Kills these stores together with the leader, which is then started again. */
    async failOverWithout(stores = []) {
      const { leader } = world;
      for (const machine of [leader, ...stores]) world.crash(machine, "kill");
      world.zooKeeper.expire(leader.process);
      await world.boot(leader);
    },

    /** A client that sends a write along this chain, and dies. Resolves to the stores' result. */
    async putOn([first, ...rest], path, text, revision) {
      const { peers } = context;
      const { term, version: fresh } = await peers
        .nameserver(world.leader.address)
        .doCreate({ path, chainOnly: revision !== undefined });
      const version = revision ?? fresh;
      const data = Buffer.from(text);
      const entry = { path, revision: version, version, size: BigInt(data.length), checksum: checksumOf(data) };
      const chain = rest.map(({ address }) => address);
      return { ...(await peers.store(first.address).put({ term, entry, data, chain })).result, revision: version };
    },
  };
  const run = async () => {
    for (const nameserver of world.nameservers) await world.boot(nameserver);
    await script(t, rig);
  };
  await world.runScript(run, 120_000);
});
