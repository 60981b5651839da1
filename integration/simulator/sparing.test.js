// Rule 16: a path that cannot be made safe holds up no round, and loses nothing by the rounds that pass it.
import { inspect } from "node:util";
import test from "ava";
import { collectNow, forgetStore } from "#client/admin/admin.js";
import { deferred } from "#core/async.js";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { NameServer } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { AILMENTS } from "./disk.js";
import { failureOf, scripted } from "./rig.js";

/** Repair is slow to begin, so a failed write stays where it was put. */
const PLAN = { stores: 4, repairDelayMs: 60_000 };
const read = async ({ cairn }, path) => String(await cairn.readFile(path));

/** Two rounds, and calls that need one. */
async function checkOthersGoOn(t, rig, spared) {
  const { cairn, context } = rig;
  await cairn.create("/p1", "doomed");
  await cairn.delete("/p1");
  t.is((await collectNow(context)).tombstones, 1);
  await cairn.append("/p2", "+");
  await collectNow(context);
  t.deepEqual((await rig.status()).sparedPaths, spared);
}

async function checkNothingIsSpared(t, { world, context, status }) {
  await collectNow(context);
  t.deepEqual((await status()).sparedPaths, []);
  t.like(world.roster, { format: 1, spared: undefined });
}

/** Resolves to the store that is away. It has a sound, newer write that failed, and the one other copy has rotted. */
async function ruinWhileAway(t, rig) {
  const { world, cairn, boot, kill } = rig;
  const [rotting, away, ...spares] = world.stores;
  await boot([rotting, away]);
  await cairn.create("/p0", "acknowledged");
  world.crash(rotting, "kill");
  const failed = await rig.putOn([away], "/p0", "failed");
  t.like(failed, { holders: [away.address], acknowledged: false });
  await kill(away);
  rotting.disk.rot();
  await boot([rotting, ...spares]);
  t.like(await failureOf(cairn.readFile("/p0")), { code: "corrupt" });
  return { away, failed };
}

test.serial(
  "a ruined file's only sound copy outlasts the rounds that its store misses",
  scripted,
  PLAN,
  async (t, rig) => {
    const { world, context } = rig;
    const { away, failed } = await ruinWhileAway(t, rig);
    await checkOthersGoOn(t, rig, ["/p0"]);
    t.is(world.roster.format, 2, "the first release would drop the list");
    const verdict = context.peers
      .nameserver(world.leader.address)
      .confirmWrite({ path: "/p0", revision: failed.revision });
    t.like(await failureOf(verdict), { code: "unavailable" }, "the failed write is not void");
    t.regex((await failureOf(rig.cairn.append("/p0", "+"))).message, /has to spare "\/p0"/);
    await rig.failOverWithout();
    await rig.boot(away);
    t.is(await read(rig, "/p0"), "failed");
    await checkNothingIsSpared(t, rig);
  },
);

test.serial("it is given up when that store is declared lost", scripted, PLAN, async (t, rig) => {
  const { away } = await ruinWhileAway(t, rig);
  await checkOthersGoOn(t, rig, ["/p0"]);
  await forgetStore(rig.context, away.disk.storeId);
  await rig.until(() => !rig.world.roster.stores.includes(away.disk.storeId));
  await checkNothingIsSpared(t, rig);
  t.like(await failureOf(rig.cairn.readFile("/p0")), { code: "corrupt" });
});

test.serial("collection waits if the store that is away is of the first release", scripted, PLAN, async (t, rig) => {
  const { world, context } = rig;
  world.network.intercept(
    world.nameservers[0].address,
    NameServer.method.registerFilesAndTombstones,
    (handle, requests, call) => handle(withoutLevel(requests), call),
  );
  const { away } = await ruinWhileAway(t, rig);
  t.regex((await failureOf(collectNow(context)))?.message ?? "", /"\/p0" is on 1 of the/);
  await rig.boot(away);
  t.is(await read(rig, "/p0"), "failed");
});

async function* withoutLevel(requests) {
  for await (const request of requests) {
    if (request.part.case === "header") request.part.value.level = 0;
    yield request;
  }
}

/** A failed write over what `before` left has rotted, and a new leader cannot tell that it failed. Resolves to the store that is away. */
async function rotFailedWrite(rig, before) {
  const { world, boot } = rig;
  const [rotting, , away] = world.stores;
  await boot(world.stores);
  await before(rotting, away);
  await rig.putOn([rotting], "/p0", "failed");
  rotting.disk.rot();
  await rig.failOverWithout([away]);
  return away;
}

test.serial(
  "the file under a failed write that rotted comes back with its store",
  scripted,
  { ...PLAN, stores: 3 },
  async (t, rig) => {
    const away = await rotFailedWrite(rig, (...holders) => rig.putOn(holders, "/p0", "acknowledged"));
    await checkOthersGoOn(t, rig, ["/p0"]);
    await rig.boot(away);
    t.is(await read(rig, "/p0"), "acknowledged");
    await checkNothingIsSpared(t, rig);
  },
);

test.serial(
  "the tombstone under it is kept, so the deleted file does not",
  scripted,
  { ...PLAN, stores: 3 },
  async (t, rig) => {
    const { world, cairn, boot, kill } = rig;
    const away = await rotFailedWrite(rig, async (_, outdated) => {
      await cairn.create("/p0", "deleted");
      await rig.until(() => outdated.disk.rows.has("/p0"));
      world.crash(outdated, "kill");
      await cairn.delete("/p0");
    });
    await checkOthersGoOn(t, rig, ["/p0"]);
    await kill(world.stores[1]);
    await boot([world.stores[1], away]);
    t.like(await failureOf(cairn.readFile("/p0")), { code: "not_found" });
    await checkNothingIsSpared(t, rig);
    t.deepEqual(rig.holdersOf("/p0"), []);
  },
);

test.serial(
  "a failed write with no room for a second copy holds up no round",
  scripted,
  { ...PLAN, stores: 3 },
  async (t, rig) => {
    const { world, cairn, context } = rig;
    await rig.boot(world.stores);
    await cairn.create("/p0", "acknowledged");
    await cairn.create("/p1", "doomed");
    const [roomy, ...full] = world.stores;
    await rig.putOn([roomy], "/p0", "failed");
    await rig.fill(full);
    await cairn.delete("/p1");
    t.is((await collectNow(context)).tombstones, 1);
    t.is(await read(rig, "/p0"), "acknowledged");
    for (const { disk } of full) disk.full = false;
    await rig.until(async () => (await read(rig, "/p0")) === "failed");
    await checkNothingIsSpared(t, rig);
  },
);

test.serial("nor does a file whose third copy keeps failing", scripted, { ...PLAN, stores: 3 }, async (t, rig) => {
  const { world } = rig;
  await rig.boot(world.stores);
  const [failing, ...holders] = world.stores;
  world.network.intercept(failing.address, FileStore.method.copyFile, (handle, request, call) =>
    request.path === "/p0" ? Promise.reject(new Error("an I/O error")) : handle(request, call),
  );
  await rig.putOn(holders, "/p0", "acknowledged");
  await checkOthersGoOn(t, rig, []);
});

test.serial(
  "nor a failed write of an earlier leader whose only store has died",
  scripted,
  { ...PLAN, stores: 3 },
  async (t, rig) => {
    const { world, cairn } = rig;
    await rig.boot(world.stores);
    await cairn.create("/p0", "acknowledged");
    const [dying, ...others] = world.stores;
    await rig.putOn([dying], "/p0", "failed");
    for (const { address } of others)
      world.network.intercept(address, FileStore.method.copyFile, (handle, request, call) =>
        dying.process.alive ? Promise.reject(new Error("not yet")) : handle(request, call),
      );
    await rig.failOverWithout();
    await rig.boot(world.stores);
    await rig.kill(dying);
    t.is(await read(rig, "/p0"), "acknowledged");
    await checkOthersGoOn(t, rig, []);
  },
);

test.serial(
  "a late write cannot replace a spared entry while its store returns",
  scripted,
  { ...PLAN, stores: 3 },
  async (t, rig) => {
    const { world, context } = rig;
    let late;
    const away = await rotFailedWrite(rig, async (...holders) => {
      await rig.putOn(holders, "/p0", "acknowledged");
      late = await context.peers.nameserver(world.leader.address).doCreate({ path: "/p0" });
    });
    await checkOthersGoOn(t, rig, ["/p0"]);
    let sent;
    const mount = away.disk.mount.bind(away.disk);
    away.disk.mount = (process) => {
      const disk = mount(process);
      const commit = async (batch) => {
        if (inspect(batch).includes("spare'")) {
          sent ??= rig.putOn([away], "/p0", "late", late.version);
          await process.sleep(100);
        }
        return disk.commit(batch);
      };
      return { ...disk, commit };
    };
    await rig.boot(away);
    t.like(await sent, { refusal: { reason: "sealed" } });
    t.is(await read(rig, "/p0"), "acknowledged");
  },
);

test.serial(
  "no bare row is made of a file that was deleted while it was verified",
  scripted,
  { stores: 3 },
  async (t, rig) => {
    const { world, cairn, context } = rig;
    const [holder, full, dying] = world.stores;
    await rig.boot(world.stores);
    await rig.fill([full]);
    await cairn.create("/p0", "deleted");
    const [verified, collected] = [deferred(), deferred()];
    world.network.intercept(holder.address, FileStore.method.verify, (handle, ...call) =>
      handle(...call).finally(() => (verified.resolve(), collected.promise)),
    );
    await rig.kill(dying);
    await verified.promise;
    await cairn.delete("/p0");
    await collectNow(context);
    await rig.fill([holder]);
    collected.resolve();
    await world.scheduler.sleep(1000);
    await rig.boot(dying);
    t.like(await failureOf(cairn.readFile("/p0")), { code: "not_found" });
  },
);

test.serial(
  "a read-only store is let in if another has only a bare row of its file",
  scripted,
  { stores: 4 },
  async (t, rig) => {
    const { world, cairn } = rig;
    const [holder, dying, ...full] = world.stores;
    await rig.boot(world.stores);
    await rig.fill(full);
    await cairn.create("/p0", "acknowledged");
    await rig.kill(dying);
    await rig.until(() => !world.roster.stores.includes(dying.disk.storeId));
    holder.disk.ailment = AILMENTS.readOnly;
    await rig.until(async () => (await rig.status()).stores.some(({ unwritable }) => unwritable));
    const link = [holder.name, world.leader.name];
    world.network.cut(...link);
    await rig.failOverWithout();
    await rig.until(async () => (await rig.status()).complete);
    world.network.heal(...link);
    await rig.boot(holder);
    t.is(await read(rig, "/p0"), "acknowledged");
  },
);
