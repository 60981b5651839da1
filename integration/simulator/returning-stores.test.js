// A store comes back at a moment that seeds seldom draw.
import test from "ava";
import { clusterStatus, collectNow, forgetStore } from "#client/admin/admin.js";
import { NameServer } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { failureOf, scripted } from "./rig.js";

const PLAN = { stores: 4 };

async function start({ world, cairn, boot }) {
  await boot(world.stores.slice(0, 2));
  await cairn.create("/p0", "acknowledged");
}

/** Runs rounds without a pause until `work` is done. Resolves to how many ended. */
async function duringRounds(context, work) {
  let [done, rounds] = [false, 0];
  const keepCollecting = async () => {
    while (!done) if (!(await failureOf(collectNow(context)))) rounds++;
  };
  await Promise.all([keepCollecting(), keepCollecting(), work().finally(() => (done = true))]);
  return rounds;
}

test.serial(
  "a store whose flushes take longer than a round registers between rounds",
  scripted,
  PLAN,
  async (t, rig) => {
    await start(rig);
    const { world, context, boot } = rig;
    const slow = world.stores[2];
    const mount = slow.disk.mount.bind(slow.disk);
    slow.disk.mount = (process) => {
      const disk = mount(process);
      return { ...disk, commit: (batch) => process.sleep(250).then(() => disk.commit(batch)) };
    };
    await collectNow(context);
    t.true((await duringRounds(context, () => boot(slow))) > 0);
  },
);

test.serial("a store that never catches up with /minver cannot stop collection", scripted, PLAN, async (t, rig) => {
  await start(rig);
  const { world, context } = rig;
  const [leader] = world.nameservers;
  await collectNow(context);
  world.network.intercept(leader.address, NameServer.method.confirmMinver, () => ({ minver: 0n }));
  await world.boot(world.stores[2]);
  t.true((await duringRounds(context, () => world.scheduler.sleep(30_000))) >= 5);
  t.is((await clusterStatus(context)).stores.length, 2);
});

test.serial(
  "an empty store at the address of one with data is pointed out until that is forgotten",
  scripted,
  PLAN,
  async (t, rig) => {
    const { world, context, boot, kill } = rig;
    await boot(world.stores);
    const [store] = world.stores;
    const { storeId } = store.disk;
    await kill(store);
    await rig.until(() => !world.roster.stores.includes(storeId));
    await rig.failOverWithout();
    store.disk = world.newDisk();
    await boot(store);
    const warnings = async () => (await rig.status()).stores.flatMap(({ warning }) => warning ?? []);
    t.regex((await warnings()).join(), new RegExp(`empty directory at store0:1, where the store ${storeId} kept`));
    await forgetStore(context, storeId);
    t.deepEqual(await warnings(), []);
    t.is((await rig.status()).stores.length, 4);
  },
);

test.serial(
  "a file that a lost store brings back is not called missing for want of room",
  scripted,
  { stores: 5 },
  async (t, rig) => {
    const { world, cairn, context } = rig;
    const holders = world.stores.slice(0, 2);
    await rig.boot(world.stores);
    await rig.fill(world.stores.slice(2));
    await cairn.create("/kept", "acknowledged");
    // Forgetting both of its stores breaks the promise on purpose.
    world.invariants.check = () => {};
    await rig.failOverWithout(holders);
    for (const { disk } of holders) await forgetStore(context, disk.storeId);
    await rig.until(() => world.roster.stores.length === 3);
    await rig.boot(holders[0]);
    t.like(await failureOf(cairn.stat("/kept")), { code: "unavailable" });
  },
);
