// Rules 17 and 18: history has every acknowledged write and no failed one, and loses none before its time.
import test from "ava";
import { collectNow, drainStore } from "#client/admin/admin.js";
import { restore } from "#client/history/restore.js";
import { checksumOf } from "#core/checksum.js";
import { CairnError } from "#core/errors.js";
import { historyKey, PURGED_REVISION } from "#core/hidden.js";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { Verdict, WriteKind } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { failedCall } from "#transfer/write-result.js";
import { pastCallsOf } from "../history/past-calls.js";
import { bytesFor, KiB, toArray } from "../support/data.js";
import { failureOf, scripted } from "./rig.js";

const DAY_MS = 86_400_000;
/** Repair is slow to begin, so a failed write stays where it was put. */
const SLOW_REPAIR = { stores: 3, repairDelayMs: 60_000 };
const REFUSAL = new CairnError("unavailable", "Not now.");

/** Starts the stores, keeps every folder, and adds calls on history to the rig. */
async function keeping(rig, keepMs = DAY_MS, stores = rig.world.stores) {
  const { cairn, context, world } = rig;
  const past = pastCallsOf(cairn);
  await rig.boot(stores);
  if (keepMs) await past.setFolder("/", { keepMs });
  const leader = () => context.peers.nameserver(world.leader.address);
  return {
    ...rig,
    ...past,
    leader,
    sleep: (durationMs) => world.scheduler.sleep(durationMs),
    /** Oldest first, with "-" for a delete. */
    async texts(path) {
      const textOf = async ({ deleted, revision }) =>
        deleted ? "-" : String(await cairn.readFile(path, { revision }));
      return Promise.all((await past.history(path)).reverse().map(textOf));
    },
    /** Sends a write under a grant that was had earlier. */
    send({ term, version, lineage }, [first, ...rest], path, text) {
      const data = Buffer.from(text);
      const entry = {
        path,
        revision: version,
        version,
        size: BigInt(data.length),
        checksum: checksumOf(data),
        lineage,
      };
      return context.peers.store(first.address).put({ term, entry, data, chain: rest.map(({ address }) => address) });
    },
    verdictOn: async (path, { version }, kind) =>
      (await leader().confirmWrite({ path, revision: version, kind })).verdict,
    /** Returns what ends that. */
    refuse(stores, method) {
      const undos = stores.map(({ address }) =>
        world.network.intercept(address, method, () => Promise.reject(REFUSAL)),
      );
      return () => undos.forEach((undo) => undo());
    },
  };
}

test.serial("writes are kept even by stores that were never told to", scripted, { stores: 3 }, async (t, base) => {
  const rig = await keeping(base, 0);
  rig.refuse(rig.world.stores, FileStore.method.keepFolders);
  await rig.setFolder("/", { keepMs: DAY_MS });
  rig.world.invariants.beginKeeping();
  await rig.cairn.create("/p0", "one");
  await rig.cairn.append("/p0", "+");
  await rig.cairn.delete("/p0");
  await collectNow(rig.context);
  t.deepEqual(await rig.texts("/p0"), ["one", "one+", "-"]);
});

test.serial(
  "a write that a newer one overtook succeeds only by being kept",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base);
    const { cairn, world } = rig;
    for (const [path, kind] of [
      ["/p0", WriteKind.UNSPECIFIED],
      ["/p1", WriteKind.CONDITIONAL],
    ]) {
      const { revision } = await cairn.create(path, "base");
      const slow = await rig.leader().doCreate({ path, precondition: kind ? { revision } : undefined });
      await cairn.create(path, "quick");
      t.is(await rig.verdictOn(path, slow, kind), Verdict.UNSEEN);
      await rig.send(slow, world.stores, path, "slow");
      t.is(await rig.verdictOn(path, slow, kind), Verdict.ACKNOWLEDGED);
      t.deepEqual(await rig.texts(path), ["base", "slow", "quick"]);
    }
  },
);

test.serial(
  "a void write never shows, though its history entry could have been copied",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base);
    const { cairn, world } = rig;
    const [doomed, ...others] = world.stores;
    await cairn.create("/p0", "base");
    for (const { address } of others)
      world.network.intercept(address, FileStore.method.copyFile, (copy, request, call) =>
        request.path === "/p0" ? Promise.reject(REFUSAL) : copy(request, call),
      );
    const { revision } = await rig.putOn([doomed], "/p0", "failed");
    await rig.sleep(2000);
    await rig.kill(doomed);
    t.deepEqual(rig.holdersOf(historyKey({ path: "/p0", revision })), [doomed]);
    await collectNow(rig.context);
    t.is(await rig.verdictOn("/p0", { version: revision }), Verdict.VOID);
    await rig.boot(doomed);
    await cairn.create("/p0", "next");
    await collectNow(rig.context);
    t.deepEqual(await rig.texts("/p0"), ["base", "next"]);
  },
);

test.serial(
  "a write that lay under a withdrawn one is dropped from history too",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base);
    const { cairn, world } = rig;
    const [rotting, ...others] = world.stores;
    await cairn.create("/p0", "base");
    const allowCopies = rig.refuse(others, FileStore.method.copyFile);
    const { revision } = await rig.putOn([rotting], "/p0", "under");
    await rig.putOn([rotting], "/p0", "ruined");
    rotting.disk.rotten = true;
    rotting.disk.database.exec("UPDATE blobs SET bytes = x'00' WHERE bytes = CAST('ruined' AS BLOB)");
    allowCopies();
    await rig.until(() => (rotting.disk.rows.get("/p0")?.revision ?? 0) < revision);
    await collectNow(rig.context);
    t.is(await rig.verdictOn("/p0", { version: revision }), Verdict.VOID);
    await cairn.create("/p0", "next");
    t.deepEqual(await rig.texts("/p0"), ["base", "next"]);
    t.deepEqual((await rig.status()).sparedPaths, []);
  },
);

test.serial(
  "a file is kept before it is replaced, even if the setting was cut short",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base, 0);
    const { cairn, world } = rig;
    for (const path of ["/p0", "/p1", "/p2"]) await cairn.create(path, "old");
    let allowed = "=";
    for (const { address } of world.stores)
      world.network.intercept(address, FileStore.method.putHidden, (put, request, call) =>
        put({ ...request, entries: request.entries.filter(({ path }) => path.startsWith(allowed)) }, call),
      );
    t.like(await failureOf(rig.setFolder("/", { keepMs: DAY_MS })), { code: "unavailable" });
    t.like(await failureOf(cairn.delete("/p0")), { code: "unavailable", outcomeUnknown: false });
    t.like(await failureOf(cairn.create("/p1", "new")), { code: "unavailable", outcomeUnknown: false });
    allowed = "";
    await cairn.delete("/p0");
    t.deepEqual(await rig.texts("/p0"), ["old", "-"]);
    // Nobody writes it, so only the leader's own walk can keep it.
    const untouched = historyKey(await cairn.stat("/p2"));
    await rig.until(() => rig.holdersOf(untouched).length === 3);
  },
);

test.serial("a store that was away brings back nothing that was purged", scripted, SLOW_REPAIR, async (t, base) => {
  const rig = await keeping(base);
  const { cairn, world } = rig;
  const [away] = world.stores;
  await cairn.create("/p0", "secret");
  await rig.putOn([away], "/p0", "secret, and in doubt");
  await rig.kill(away);
  await cairn.create("/p0", "harmless");
  t.like(await rig.purge("/p0"), { revisions: 1 });
  await rig.boot(away);
  await collectNow(rig.context);
  t.deepEqual(await rig.texts("/p0"), ["harmless"]);
});

test.serial(
  "a removal that is in doubt cannot surface after keep is set again",
  scripted,
  SLOW_REPAIR,
  async (t, base) => {
    const rig = await keeping(base);
    const { cairn, world } = rig;
    const [away, ...others] = world.stores;
    const key = historyKey(await cairn.create("/p0", "precious"));
    let refusing = true;
    for (const { address } of others)
      for (const method of [FileStore.method.putHidden, FileStore.method.copyFile])
        world.network.intercept(address, method, (handle, request, call) =>
          refusing && (request.path ?? request.entries[0].path) === key
            ? Promise.reject(REFUSAL)
            : handle(request, call),
        );
    await rig.setFolder("/", { keepMs: null });
    await rig.until(() => away.disk.rows.get(key).tombstone);
    await rig.kill(away);
    await rig.setFolder("/", { keepMs: DAY_MS });
    refusing = false;
    await cairn.create("/p0", "overwritten");
    await rig.boot(away);
    await collectNow(rig.context);
    t.deepEqual(await rig.texts("/p0"), ["precious", "overwritten"]);
  },
);

test.serial(
  "a new leader removes nothing on the word of outdated settings",
  scripted,
  { ...SLOW_REPAIR, stores: 4 },
  async (t, base) => {
    const { stores } = base.world;
    const [both, onlyNew, ...onlyOld] = stores;
    const rig = await keeping(base, 15_000, [both, ...onlyOld]);
    await rig.cairn.create("/p0", "old");
    await rig.cairn.create("/p0", "new");
    await rig.boot(onlyNew);
    // The longer setting reaches two stores, of which the next leader sees one.
    const refuseSettings = ({ address }) =>
      [FileStore.method.putHidden, FileStore.method.copyFile].map((method) =>
        rig.world.network.intercept(address, method, (handle, request, call) =>
          (request.path ?? request.entries[0].path) === "=/"
            ? Promise.reject(new CairnError("no_space", "Full."))
            : handle(request, call),
        ),
      );
    const undos = onlyOld.flatMap(refuseSettings);
    // A round would drop the outdated copies.
    rig.refuse([both], FileStore.method.seal);
    t.regex((await failureOf(rig.setFolder("/", { keepMs: DAY_MS }))).message, /The setting is made/);
    await rig.failOverWithout([both]);
    await rig.sleep(20_000);
    undos.forEach((undo) => undo());
    t.deepEqual(await rig.texts("/p0"), ["old", "new"]);
    t.like(await rig.folder("/"), { keepMs: { value: DAY_MS } });
  },
);

test.serial("a leader that may not have seen the settings takes no write", scripted, { stores: 5 }, async (t, base) => {
  const rig = await keeping(base);
  await rig.failOverWithout(rig.holdersOf("=/"));
  const { code, message } = await failureOf(rig.cairn.create("/p0", "unkept"));
  t.is(code, "unavailable");
  t.regex(message, /settings of folders are unknown/);
});

for (const [name, errorMs] of [
  ["ahead", 400 * DAY_MS],
  ["behind", -400 * DAY_MS],
])
  test.serial(
    `clocks that are a year ${name} for a while cut nothing short`,
    scripted,
    { stores: 3, gcIntervalMs: 200 },
    async (t, base) => {
      const setClocks = (byMs) =>
        base.world.machines.forEach(({ name }) => base.world.clockErrorsMs.set(name, 1e12 + byMs));
      setClocks(0);
      const rig = await keeping(base, 20_000);
      const { cairn, world } = rig;
      await rig.setFolder("/logs", { expireMs: 20_000 });
      await cairn.create("/p0", "old");
      setClocks(Math.min(errorMs, 0));
      await rig.sleep(1000);
      const startMs = world.scheduler.nowMs;
      await cairn.create("/p0", "new");
      await cairn.create("/logs/today", "log");
      setClocks(Math.max(errorMs, 0));
      await rig.sleep(9000);
      await rig.failOverWithout();
      await rig.sleep(startMs + 17_900 - world.scheduler.nowMs);
      t.deepEqual(await rig.texts("/p0"), ["old", "new"]);
      t.deepEqual(await rig.texts("/logs/today"), ["log"]);
      // The successor goes on from the time that was saved, and does not count anew.
      await rig.sleep(7000);
      t.deepEqual(await rig.texts("/p0"), ["new"]);
      t.deepEqual(await rig.texts("/logs/today"), ["log", "-"]);
    },
  );

test.serial("a store whose clock is wrong gives writes the leader's time", scripted, { stores: 3 }, async (t, base) => {
  for (const [index, { name }] of base.world.stores.entries())
    base.world.clockErrorsMs.set(name, (index - 0.5) * DAY_MS);
  const rig = await keeping(base);
  const { scheduler, stores } = rig.world;
  for (const store of stores) {
    const beforeMs = scheduler.nowMs;
    await rig.putOn([store, ...stores.filter((other) => other !== store)], "/p0", store.name);
    const [{ time }] = await rig.history("/p0");
    t.true(time >= beforeMs - 5 && time <= scheduler.nowMs + 5, `${+time} at ${beforeMs}`);
  }
});

test.serial(
  "on full disks files can be deleted, and history purged and ended",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base);
    const { cairn, world } = rig;
    for (const path of ["/p0", "/p1"]) await cairn.create(path, "content");
    await rig.fill(world.stores);
    await rig.kill(world.stores[0]);
    await cairn.delete("/p0");
    await rig.boot(world.stores[0]);
    await rig.until(async () => (await rig.status()).underReplicated === 0);
    await cairn.delete("/p1");
    t.deepEqual(await rig.purge("/p0"), { revisions: 1, size: 7, deletes: 1 });
    t.deepEqual(await rig.texts("/p1"), ["content", "-"]);
    await rig.setFolder("/", { keepMs: null });
    await rig.until(async () => (await rig.status()).stores.every(({ usedBytes }) => usedBytes === 0));
  },
);

test.serial(
  "a delete that left no mark gets one, so that its file expires",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base, 0);
    const { cairn, world, context } = rig;
    rig.refuse(world.stores, FileStore.method.keepFolders);
    await rig.setFolder("/", { keepMs: 5000 });
    await cairn.create("/p0", "content");
    const { version } = await rig.leader().prepareDelete({ path: "/p0" });
    for (const { address } of world.stores) await context.peers.store(address).delete({ path: "/p0", version });
    await collectNow(context);
    await rig.sleep(3000);
    t.deepEqual(await rig.texts("/p0"), ["content", "-"]);
    await rig.until(async () => (await rig.history("/p0")).length === 0);
  },
);

test.serial(
  "moves and drains take a file's history along, and keep its bytes shared",
  scripted,
  { stores: 5, rebalanceBytesPerSecond: 1e8, capacities: [30e6] },
  async (t, base) => {
    const { stores } = base.world;
    const rig = await keeping(base, DAY_MS, stores.slice(0, 3));
    const paths = Array.from({ length: 20 }, (_, index) => `/file-${index}`);
    for (const path of paths) {
      await rig.cairn.create(path, bytesFor(path, 200 * KiB));
      await rig.cairn.append(path, "more");
    }
    const usedBytes = async () => (await rig.status()).stores.map((store) => store.usedBytes);
    const total = (sizes) => sizes.reduce((sum, size) => sum + size);
    const before = total(await usedBytes());
    await rig.boot(stores.slice(3));
    await rig.until(async () => (await rig.status()).rebalance.balanced);
    t.true((await usedBytes()).every((size) => size > before / 10));
    t.is(total(await usedBytes()), before);
    await rig.kill(stores[1]);
    await rig.until(async () => (await rig.status()).underReplicated === 0);
    t.is(total(await usedBytes()), before);
    await rig.until(async () => (await drainStore(rig.context, stores[0].disk.storeId)).state === "drained");
    t.is(total(await usedBytes()), before);
    for (const path of paths) t.is((await rig.texts(path)).length, 2);
  },
);

test.serial(
  "concurrent writers fill a quota to the byte, through a failover and a failed write",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base);
    const { cairn, world } = rig;
    await cairn.create("/q/earlier", "x".repeat(100));
    await rig.setFolder("/q", { quotaBytes: 1000 });
    await rig.failOverWithout();
    const writes = Array.from({ length: 30 }, (_, index) => failureOf(cairn.create(`/q/${index}`, "x".repeat(100))));
    t.is((await Promise.all(writes)).filter((error) => error?.code === "no_space").length, 21);
    t.like(await rig.folder("/q"), { usedBytes: 1000 });
    await cairn.delete("/q/earlier");
    const undo = rig.refuse(world.stores, FileStore.method.copyFile);
    await rig.putOn([world.stores[0]], "/q/failed", "x".repeat(50));
    t.like(await rig.folder("/q"), { usedBytes: 950 });
    await rig.kill(world.stores[0]);
    undo();
    t.like(await rig.folder("/q"), { usedBytes: 900 });
  },
);

test.serial(
  "a file is not replaced while its history entry is on one store",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base, 0);
    await rig.cairn.create("/p0", "old");
    for (const method of [FileStore.method.putHidden, FileStore.method.copyFile])
      refuseForHistory(rig, rig.world.stores.slice(1), method);
    t.like(await failureOf(rig.setFolder("/", { keepMs: DAY_MS })), { code: "unavailable" });
    t.like(await failureOf(rig.cairn.create("/p0", "new")), { code: "unavailable", outcomeUnknown: false });
    await t.notThrowsAsync(collectNow(rig.context), "the entry holds up no round");
  },
);

test.serial(
  "a revision has its whole time after a write in doubt has replaced it",
  scripted,
  SLOW_REPAIR,
  async (t, base) => {
    const rig = await keeping(base, 100_000);
    const [away] = rig.world.stores;
    await rig.cairn.create("/p0", "precious");
    await rig.putOn([away], "/p0", "late");
    await rig.kill(away);
    // So that no round can settle the doubt meanwhile.
    const allowRounds = rig.refuse(rig.world.stores.slice(1), FileStore.method.seal);
    await rig.sleep(100_000);
    await rig.boot(away);
    allowRounds();
    t.is(String(await rig.cairn.readFile("/p0")), "late");
    await rig.sleep(10_000);
    t.deepEqual(await rig.texts("/p0"), ["precious", "late"]);
  },
);

test.serial(
  "a grant that nobody uses holds expiry up only until a round, even on an idle cluster",
  scripted,
  { stores: 3, gcIntervalMs: 1000, gcAgeMs: 5000, gcVersions: 1000 },
  async (t, base) => {
    const rig = await keeping(base, 1000);
    await rig.leader().doCreate({ path: "/p1" });
    const slow = await rig.leader().doCreate({ path: "/p2" });
    for (const text of ["old", "new"]) await rig.cairn.create("/p0", text);
    await rig.sleep(4000);
    t.true(
      (await rig.send(slow, rig.world.stores, "/p2", "slow")).result.acknowledged,
      "a short keep hurries no write",
    );
    await rig.sleep(8000);
    t.deepEqual(await rig.texts("/p0"), ["new"]);
  },
);

test.serial(
  "a file with one sound copy and no room for another can be kept, and deleted",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base, 0);
    const [, dead, full] = rig.world.stores;
    await rig.fill([full]);
    await rig.cairn.create("/p0", "fragile");
    await rig.kill(dead);
    await rig.setFolder("/", { keepMs: DAY_MS });
    await rig.cairn.delete("/p0");
    await collectNow(rig.context);
    t.deepEqual(await rig.texts("/p0"), ["fragile", "-"]);
  },
);

test.serial(
  "expire deletes nothing on the word of a clock that is wrong when it is set",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base, 0);
    await rig.cairn.create("/p0", "fresh");
    for (const { name } of rig.world.machines) rig.world.clockErrorsMs.set(name, 400 * DAY_MS);
    await rig.setFolder("/", { expireMs: 90 * DAY_MS });
    await rig.sleep(10_000);
    t.deepEqual(await rig.texts("/p0"), ["fresh"]);
  },
);

test.serial("edits in place share their bytes, which a scrub reads once", scripted, { stores: 3 }, async (t, base) => {
  const rig = await keeping(base);
  const sizeBytes = 2048 * KiB;
  await rig.cairn.create("/p0", bytesFor("edited", sizeBytes));
  for (let edit = 0; edit < 20; edit++) await rig.cairn.create("/p0", `edit ${edit}`, { offset: sizeBytes / 2 });
  await rig.purge("/p0");
  for (let edit = 1; edit <= 20; edit++) await rig.cairn.create("/p0", "edit", { offset: edit * 97 * KiB });
  const [{ disk, address }] = rig.world.stores;
  const before = disk.readBytes;
  await toArray(rig.context.peers.store(address).scrub({}));
  t.true(disk.readBytes - before < 4 * sizeBytes, `${disk.readBytes - before} bytes were read`);
  t.true((await rig.status()).stores.every(({ usedBytes }) => usedBytes < 2.5 * sizeBytes));
});

/** Has these stores refuse the method for history entries alone. Returns what ends that. */
function refuseForHistory({ world }, stores, method) {
  const undos = stores.map(({ address }) =>
    world.network.intercept(address, method, (handle, request, call) =>
      (request.path ?? request.entries[0].path).startsWith("~") ? Promise.reject(REFUSAL) : handle(request, call),
    ),
  );
  return () => undos.forEach((undo) => undo());
}

test.serial(
  "a deleted file has as many sound copies in history as it had",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base, 0);
    const [first, ...full] = rig.world.stores;
    await rig.cairn.create("/p0", "precious");
    await rig.until(async () => (await rig.status()).underReplicated === 0);
    await rig.fill(full);
    const undo = refuseForHistory(rig, full, FileStore.method.putHidden);
    t.like(await failureOf(rig.setFolder("/", { keepMs: DAY_MS })), { code: "unavailable" });
    undo();
    await rig.cairn.delete("/p0");
    await rig.kill(first);
    t.deepEqual(await rig.texts("/p0"), ["precious", "-"]);
  },
);

test.serial(
  "a history entry with one sound copy is made again when its file has more",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base, 0);
    const [first, away, full] = rig.world.stores;
    await rig.fill([full]);
    await rig.cairn.create("/p0", "precious");
    await rig.kill(away);
    await rig.setFolder("/", { keepMs: DAY_MS });
    await rig.world.boot(away);
    rig.refuse([away], FileStore.method.copyFile);
    await rig.until(async () => (await rig.status()).stores.every(({ state }) => state === "up"));
    await rig.cairn.delete("/p0");
    await rig.kill(first);
    t.deepEqual(await rig.texts("/p0"), ["precious", "-"]);
  },
);

test.serial(
  "a file on full stores can be deleted, though only one of them kept it",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base, 0);
    const [, ...untold] = rig.world.stores;
    rig.refuse(untold, FileStore.method.keepFolders);
    await rig.setFolder("/", { keepMs: DAY_MS });
    const undos = [FileStore.method.copyFile, FileStore.method.putHidden].map((method) =>
      refuseForHistory(rig, untold, method),
    );
    await rig.putOn(rig.world.stores, "/p0", "precious");
    await rig.fill(untold);
    for (const undo of undos) undo();
    await rig.cairn.delete("/p0");
    t.deepEqual(await rig.texts("/p0"), ["precious", "-"]);
  },
);

/** Writes /d/f twice and purges the first revision. Returns a time at which that was current. */
async function purgedAfter(rig, durationMs) {
  for (const path of ["/d/other", "/d/f"]) await rig.cairn.create(path, "old");
  await rig.sleep(durationMs);
  const at = new Date(rig.context.runtime.clock.wallMs());
  await rig.sleep(1000);
  await rig.cairn.create("/d/f", "new");
  await rig.purge("/d/f");
  return at;
}

test.serial(
  "a purged time stays unknown once the file is deleted and collected",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base);
    await rig.cairn.create("/copy/f", "old");
    const at = await purgedAfter(rig, 1000);
    await rig.cairn.delete("/d/f");
    await collectNow(rig.context);
    t.regex((await failureOf(rig.cairn.readFile("/d/f", { at }))).message, /purged/);
    await failureOf(restore(rig.cairn, "/d", { at, to: "/copy", delete: true }));
    t.is(String(await rig.cairn.readFile("/copy/f")), "old");
  },
);

test.serial(
  "a purged time stays unknown for all of keep, and then its mark goes",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base, 50_000);
    const at = await purgedAfter(rig, 24_000);
    await rig.sleep(47_500);
    t.regex((await failureOf(rig.cairn.readFile("/d/f", { at }))).message, /purged/);
    const mark = historyKey({ path: "/d/f", revision: PURGED_REVISION });
    t.is(rig.holdersOf(mark).length, 3);
    await rig.sleep(10_000);
    await collectNow(rig.context);
    t.deepEqual(rig.holdersOf(mark), []);
  },
);

test.serial(
  "a new leader's slow first round has no others queued behind it",
  scripted,
  { stores: 3, gcIntervalMs: 1000, gcAgeMs: 60_000 },
  async (t, base) => {
    const rig = await keeping(base);
    await rig.cairn.create("/p0", "content");
    let rounds = 0;
    rig.world.network.intercept(
      rig.world.stores[0].address,
      FileStore.method.bumpVersion,
      async (handle, request, call) => {
        if (rounds++ === 0) await rig.sleep(15_000);
        return handle(request, call);
      },
    );
    await rig.failOverWithout();
    await rig.sleep(45_000);
    t.is(rounds, 1);
  },
);

test.serial(
  "half-made history entries on full stores hold up no round, and are made whole",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const rig = await keeping(base, 0);
    const [first, ...full] = rig.world.stores;
    // More than a round would spare.
    const paths = Array.from({ length: 70 }, (_, index) => `/file-${index}`);
    for (const path of paths) await rig.cairn.create(path, path);
    await rig.until(async () => (await rig.status()).underReplicated === 0);
    await rig.fill(full);
    const undo = refuseForHistory(rig, full, FileStore.method.putHidden);
    t.like(await failureOf(rig.setFolder("/", { keepMs: DAY_MS })), { code: "unavailable" });
    await rig.failOverWithout();
    undo();
    await rig.sleep(10_000);
    await t.notThrowsAsync(collectNow(rig.context));
    for (const path of paths) await rig.cairn.delete(path);
    await rig.kill(first);
    for (const path of paths) t.deepEqual(await rig.texts(path), [path, "-"]);
  },
);

test.serial("history is set and kept under a clock before 1970", scripted, { stores: 3 }, async (t, base) => {
  const rig = await keeping(base, 0);
  for (const { name } of rig.world.machines)
    rig.world.clockErrorsMs.set(name, -Math.ceil(rig.world.scheduler.nowMs) - DAY_MS);
  await rig.setFolder("/", { keepMs: DAY_MS });
  t.deepEqual((await rig.folder("/")).keptSince, new Date(0));
  await rig.cairn.create("/p0", "old");
  await rig.cairn.delete("/p0");
  t.deepEqual(await rig.texts("/p0"), ["old", "-"]);
});

test(
  "a copy that met a seal shares the bytes of a revision that came meanwhile",
  scripted,
  { ...SLOW_REPAIR, replicas: 2 },
  async (t, rig) => {
    const { cairn, context, world, holdersOf, leader, refuse } = await keeping(rig);
    const written = [await cairn.create("/a", bytesFor("a", 100 * KiB)), await cairn.append("/a", "more")];
    await collectNow(context);
    const holders = holdersOf(historyKey(written[0]));
    const target = context.peers.store(world.stores.find((store) => !holders.includes(store)).address);
    const sources = holders.map(({ address }) => address);
    const fetched = written.map((file) =>
      context.peers.store(sources[0]).fetch({ path: historyKey(file), length: 0n }),
    );
    const [older, newer] = (await Promise.all(fetched)).map(({ header }) => header);
    const { term, version } = await leader().doCreate({ path: "/other" });
    const copy = (entry, ticket) => target.copyFile({ term, path: entry.path, sources, entry, ticket });
    // The leader would trim these surplus copies.
    refuse(world.stores, FileStore.method.drop);

    t.like(await failureOf(copy(older, 1n)), { reason: "sealed" });
    await copy(newer, version);
    await copy(older, version);
    t.is(Number((await target.stats({})).disk.keptBytes), 100 * KiB + 4);
  },
);

test.serial(
  "a delete whose mark finds too few stores is not reported as refused",
  scripted,
  { stores: 3 },
  async (t, base) => {
    const { world, cairn, kill, refuse, leader, sleep, setFolder } = await keeping(base, 0);
    const [first, second, third] = world.stores;
    refuse(world.stores, FileStore.method.keepFolders);
    await setFolder("/", { keepMs: DAY_MS });
    await cairn.create("/file", "text");
    const { version, lineage } = await leader().prepareDelete({ path: "/file" });
    await kill(third);
    world.network.intercept(first.address, FileStore.method.delete, async (handle, ...call) => {
      const answer = await handle(...call);
      await sleep(200);
      await kill(second);
      await sleep(3000);
      return answer;
    });
    const failure = await failureOf(leader().doDelete({ path: "/file", version, lineage }));
    t.truthy(second.disk.rows.get("/file").tombstone);
    t.true(failedCall(failure).uncertain, failure.message);
  },
);
