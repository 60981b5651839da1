// A store comes back at a moment that seeds seldom draw.
import test from "ava";
import { clusterStatus, collectNow, forgetStore } from "#client/admin/admin.js";
import { CairnError } from "#core/errors.js";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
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

test.serial(
  "a page of a revival that is lost lifts no deleted file with the next",
  scripted,
  { stores: 3 },
  async (t, rig) => {
    const { world, cairn, context } = rig;
    const [store] = world.stores;
    await rig.boot(world.stores);
    // More than one page, with the file that is to be deleted on the first.
    const paths = Array.from({ length: 920 }, (_, number) => `/file${number}`);
    await cairn.create(paths[0], "bytes");
    await Promise.all(paths.slice(1).map((path) => cairn.create(path, "bytes")));
    await rig.kill(store);
    await cairn.delete(paths[0]);
    await rig.until(async () => !(await failureOf(collectNow(context))));

    const pages = [];
    await world.boot(store);
    world.network.intercept(store.address, FileStore.method.revive, (handle, page, call) => {
      if (pages.push(page) === 1) throw new CairnError("unavailable", "The page was lost.");
      return handle(page, call);
    });
    await world.scheduler.sleep(5000);
    t.true(pages[1].afterReport > 0n);
    t.false(store.disk.rows.has(paths[0]));
    t.like(await failureOf(cairn.stat(paths[0])), { code: "not_found" });
    for (const path of [paths[1], paths.at(-1)]) t.is((await cairn.stat(path)).replicas.length, 3);
  },
);
