// Rules 18 and 20: versions go only when they are asked to, and locked ones not even then.
import test from "ava";
import { collectNow } from "#client/admin/admin.js";
import { checksumOf } from "#core/checksum.js";
import { CairnError } from "#core/errors.js";
import { CLOCK_KEY, historyKey, settingsKey } from "#core/hidden.js";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { NameServer } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { pastCallsOf } from "../history/past-calls.js";
import { BUCKET, versionCallsOf } from "../history/version-calls.js";
import { toArray } from "../support/data.js";
import { failureOf, scripted } from "./rig.js";

const YEAR_MS = 365 * 86_400_000;
const PLAN = { stores: 3, dayMs: 5000 };
const PATH = `${BUCKET}key`;

/** Starts the stores, makes a bucket with versions, and adds calls on its one key to the rig. */
async function locking(rig, state = "locking") {
  const { world, context, cairn } = rig;
  const calls = versionCallsOf(context);
  await rig.boot(world.stores);
  await calls.buckets.setVersioning(BUCKET, { state });
  /** Returns what ends that. */
  function refuse(stores, method) {
    const refusal = () => Promise.reject(new CairnError("unavailable", "Not now."));
    const undos = stores.map(({ address }) => world.network.intercept(address, method, refusal));
    return () => undos.forEach((undo) => undo());
  }
  const textOf = ({ id, isMarker }) => (isMarker ? "-" : calls.read("key", id));
  return {
    ...{ ...rig, ...pastCallsOf(cairn), calls },
    sleep: (durationMs) => world.scheduler.sleep(durationMs),
    /** Oldest first, with "-" for a marker. */
    texts: async () => Promise.all((await calls.list("key")).reverse().map(textOf)),
    setRules: (...rules) =>
      calls.buckets.setDocument(BUCKET, "lifecycle", JSON.stringify(rules.map((rule) => ({ id: "r", ...rule })))),
    jumpClocks: (byMs) => world.machines.forEach(({ name }) => world.clockErrorsMs.set(name, byMs)),
    isStored: (revision) =>
      world.stores.some(({ disk }) => disk.rows.get(historyKey({ path: PATH, revision }))?.tombstone === 0),
    refuse,
    /** Makes the call, whose hidden entries only the first store commits. It dies before it can report them. */
    async failOnOneStore(call) {
      const [first, ...others] = world.stores;
      const allow = refuse(others, FileStore.method.putHidden);
      world.network.intercept(first.address, FileStore.method.putHidden, (handle, request, ...rest) => {
        if (request.entries[0].path !== CLOCK_KEY) world.network.cut(first.name, world.leader.name);
        return handle(request, ...rest);
      });
      const failure = await failureOf(toArray(call(context.peers.nameserver(world.leader.address))));
      await rig.kill(first);
      world.network.heal(first.name, world.leader.name);
      allow();
      return failure;
    },
  };
}

test.serial(
  "lifecycle rules end the live file, old versions and then the lone marker, but nothing held",
  scripted,
  PLAN,
  async (t, base) => {
    const { calls, texts, setRules, sleep, until } = await locking(base);
    const held = await calls.put("key", "held", { legalHold: true });
    for (const text of ["one", "two", "three"]) await calls.put("key", text);
    await setRules({ noncurrentDays: 1, newerNoncurrent: 1 });
    await sleep(4500);
    t.is((await texts()).length, 4);
    await sleep(10_000);
    t.deepEqual(await texts(), ["held", "two", "three"]);
    await setRules({ days: 1, prefix: "other" }, { days: 1, prefix: "k" });
    await sleep(15_000);
    t.deepEqual(await texts(), ["held", "two", "three", "-"]);
    await setRules({ noncurrentDays: 1 }, { loneMarkers: true });
    await sleep(15_000);
    t.deepEqual(await texts(), ["held", "-"]);
    await calls.mark("key", held, { legalHold: false });
    await until(async () => (await calls.list("key")).length === 0);
    const isClean = ({ disk }) => ![...disk.rows.keys()].some((key) => key.includes(PATH));
    await until(async () => (await collectNow(base.context), base.world.stores.every(isClean)));
  },
);

test.serial("a clock that jumps carries out no rule, and removes no locked bytes", scripted, PLAN, async (t, base) => {
  const { world, calls, texts, setRules, sleep, jumpClocks, isStored, purge } = await locking(base);
  const untilMs = Math.floor(world.scheduler.nowMs) + 40_000;
  const locked = await calls.put("key", "locked", { retention: { mode: "COMPLIANCE", untilMs } });
  for (const text of ["old", "new"]) await calls.put("key", text);
  await setRules({ days: 100 }, { noncurrentDays: 100 }, { dateMs: YEAR_MS });
  jumpClocks(2 * YEAR_MS);
  await sleep(5000);
  t.deepEqual(await texts(), ["locked", "old", "new"]);
  t.true(await calls.mark("key", locked, { retention: null }));
  t.false(await calls.remove("key", locked));
  t.like(await purge(PATH), { revisions: 1, locked: 1 });
  await base.failOverWithout();
  await sleep(20_000);
  t.true(isStored(locked));
  await base.until(() => !isStored(locked));
  t.true(world.scheduler.nowMs > untilMs - 4000);
});

for (const ending of ["file", "marker"])
  test.serial(
    `a successor makes a version live again after the ${ending} over it is deleted`,
    scripted,
    PLAN,
    async (t, base) => {
      const { world, calls, texts, refuse, until } = await locking(base);
      await calls.put("key", "one");
      const latest = await (ending === "file" ? calls.put("key", "two") : calls.delete("key"));
      const allow = refuse(world.stores, FileStore.method.put);
      t.is((await failureOf(calls.remove("key", latest))).code, "unavailable");
      t.deepEqual(await texts(), ["one"]);
      allow();
      await base.failOverWithout();
      await until(async () => (await calls.read("key")) === "one");
      await calls.delete("key");
      await collectNow(base.context);
      await world.scheduler.sleep(3000);
      t.deepEqual([await calls.read("key"), await texts()], [undefined, ["one", "-"]]);
    },
  );

test.serial(
  "a purge that failed cannot remove a version that is locked afterwards",
  scripted,
  { ...PLAN, repairDelayMs: 60_000 },
  async (t, base) => {
    const { world, context, calls, texts, failOnOneStore } = await locking(base);
    const old = await calls.put("key", "old");
    await calls.put("key", "new");
    const [first] = world.stores;
    t.truthy(await failOnOneStore((leader) => leader.purge({ path: PATH })));
    t.truthy(first.disk.rows.get(historyKey({ path: PATH, revision: old })).tombstone);
    await calls.mark("key", old, { legalHold: true });
    await base.boot(first);
    await collectNow(context);
    t.deepEqual(await texts(), ["old", "new"]);
  },
);

test.serial(
  "`keep` counts from when a version is deleted, even once its bucket is",
  scripted,
  PLAN,
  async (t, base) => {
    const { calls, setFolder, sleep, isStored, until } = await locking(base);
    await setFolder("/", { keepMs: 10_000 });
    const ids = [await calls.put("key", "old"), await calls.put("key", "new")];
    await sleep(15_000);
    for (const id of ids) await calls.remove("key", id);
    await sleep(4000);
    t.true(isStored(ids[0]));
    await calls.buckets.reset(BUCKET);
    await sleep(4000);
    t.true(isStored(ids[0]));
    await until(() => !ids.some(isStored));
  },
);

test.serial(
  "a bucket cannot be deleted from under a write that counts on its lock",
  scripted,
  PLAN,
  async (t, base) => {
    const { world, context, calls } = await locking(base);
    const leader = context.peers.nameserver(world.leader.address);
    const [{ address }] = world.stores;
    const undo = world.network.intercept(address, FileStore.method.seal, async (handle, ...call) => {
      await leader.doCreate({ path: PATH });
      return handle(...call);
    });
    t.is((await failureOf(calls.buckets.reset(BUCKET))).code, "condition_failed");
    undo();
    await calls.buckets.reset(BUCKET);
    t.deepEqual((await calls.buckets.settingsOf(BUCKET)).eras, []);
    await base.until(() => world.stores.every(({ disk }) => disk.rows.get(settingsKey(BUCKET)).tombstone));
  },
);

test.serial(
  "a bucket cannot be deleted from under a version that has come and got its marker meanwhile",
  scripted,
  PLAN,
  async (t, base) => {
    const { world, calls, texts } = await locking(base);
    // The leader's one message comes after its walk through the bucket, which has only the marker.
    await base.cairn.create(BUCKET, "");
    world.network.intercept(world.leader.address, NameServer.method.setBucket, async function* (handle, ...call) {
      for await (const step of handle(...call)) {
        await calls.put("key", "late");
        await calls.delete("key");
        yield step;
      }
    });
    t.is((await failureOf(calls.buckets.reset(BUCKET))).code, "condition_failed");
    t.deepEqual(await texts(), ["late", "-"]);
  },
);

for (const failsOver of [false, true])
  test.serial(
    `a suspension that failed ends no later version${failsOver ? ", after a failover either" : ""}`,
    scripted,
    PLAN,
    async (t, base) => {
      const { world, context, calls, texts, failOnOneStore } = await locking(base, "enabled");
      const [first, second] = world.stores;
      const change = { case: "versioning", value: { state: "suspended" } };
      t.truthy(await failOnOneStore((leader) => leader.setBucket({ path: BUCKET, change })));
      const revisionOn = ({ disk }) => disk.rows.get(settingsKey(BUCKET)).revision;
      t.true(revisionOn(first) > revisionOn(second));
      if (failsOver) {
        // No round can end the doubt.
        for (const { address } of world.stores.slice(1))
          world.network.intercept(address, FileStore.method.seal, (handle, ...call) =>
            first.process.alive ? handle(...call) : Promise.reject(new CairnError("unavailable", "Not now.")),
          );
        await base.failOverWithout();
      }
      for (const text of ["one", "two"]) await calls.put("key", text);
      await base.boot(first);
      await collectNow(context);
      t.deepEqual(await texts(), ["one", "two"]);
    },
  );

for (const earlier of [[], ["one"]])
  test.serial(
    `a slow write is live in the end, though a stand-in for ${earlier[0] ?? "nothing"} has overtaken it`,
    scripted,
    PLAN,
    async (t, base) => {
      const { world, context, calls, texts, until } = await locking(base);
      for (const text of earlier) await calls.put("key", text);
      const { term, version, chain } = await context.peers.nameserver(world.leader.address).doCreate({ path: PATH });
      await calls.remove("key", await calls.put("key", "quick"));
      const data = Buffer.from("slow");
      const entry = { path: PATH, revision: version, version, size: 4n, checksum: checksumOf(data) };
      await context.peers.store(chain[0]).put({ term, entry, data, chain: chain.slice(1) });
      await until(async () => (await calls.read("key")) === "slow");
      t.deepEqual(await texts(), [...earlier, "slow"]);
    },
  );

test.serial(
  "a confined caller cannot take the default retention from another's write",
  scripted,
  PLAN,
  async (t, base) => {
    const { world, context, calls } = await locking(base);
    await calls.buckets.setVersioning(BUCKET, {
      state: "locking",
      retention: { mode: "COMPLIANCE", count: 1, unit: "Days" },
    });
    const { version } = await context.peers.nameserver(world.leader.address).doCreate({ path: PATH });
    for (const retention of [null, { mode: "COMPLIANCE", untilMs: 1 }])
      t.true(await calls.mark("key", version, { retention }, { upcoming: true, confined: true, bypass: true }));
  },
);

test.serial("a suspension that failed does not undo an enabling that follows it", scripted, PLAN, async (t, base) => {
  const { world, context, calls, failOnOneStore } = await locking(base, "enabled");
  const change = { case: "versioning", value: { state: "suspended" } };
  t.truthy(await failOnOneStore((leader) => leader.setBucket({ path: BUCKET, change })));
  await calls.buckets.setVersioning(BUCKET, { state: "enabled" });
  await base.boot(world.stores[0]);
  await collectNow(context);
  t.is((await calls.buckets.settingsOf(BUCKET)).eras.at(-1).state, "enabled");
});

test.serial("`keep` outlasts a bucket for a null version that was written over", scripted, PLAN, async (t, base) => {
  const { calls, setFolder, sleep, isStored, until } = await locking(base, "suspended");
  await setFolder("/", { keepMs: 10_000 });
  const first = await calls.put("key", "null");
  await calls.buckets.setVersioning(BUCKET, { state: "enabled" });
  const ids = [await calls.put("key", "version")];
  await sleep(15_000);
  await calls.buckets.setVersioning(BUCKET, { state: "suspended" });
  ids.push(await calls.put("key", "null again"));
  for (const id of ids) await calls.remove("key", id);
  await calls.buckets.reset(BUCKET);
  await sleep(6000);
  t.true(isStored(first));
  await until(() => !isStored(first));
});

test.serial(
  "a clock that jumps ends no extension early, and begins no lock that is over",
  scripted,
  PLAN,
  async (t, base) => {
    const { world, calls, sleep, jumpClocks, purge } = await locking(base);
    const forMs = (periodMs) => ({
      retention: { mode: "COMPLIANCE", untilMs: Math.floor(world.scheduler.nowMs) + periodMs },
    });
    const id = await calls.put("key", "locked", forMs(100_000));
    await calls.put("key", "new");
    await sleep(99_000);
    await calls.mark("key", id, forMs(9000));
    jumpClocks(YEAR_MS);
    await sleep(2000);
    t.like(await purge(PATH), { locked: 1 });
    t.like(await failureOf(calls.put("key", "late", forMs(60_000))), { code: "invalid" });
  },
);
