// Every kind of write finds the stores that have room for it, as scripts on the simulated clock.
import test from "ava";
import { clusterStatus } from "#client/admin/admin.js";
import { EntryCalls } from "#client/entry-calls.js";
import { wholeOf } from "#client/files/compose.js";
import { Upload } from "#filestore/files/upload.js";
import { bytesFor, digestOf, KiB, MiB } from "../support/data.js";
import { World } from "./world.js";

/** No heartbeat comes during a script, so the leader knows of the stores' room only from their reports. */
const PLAN = {
  replicas: 3,
  nameservers: 1,
  paths: 3,
  zones: [],
  gcIntervalMs: 1e9,
  heartbeatMs: 1e6,
  uploadIdleMs: 1e6,
  repairDelayMs: 1e6,
  rebalanceBytesPerSecond: 0,
};
const OLD = bytesFor("old", MiB);
const NO_ATTRIBUTES = { attributes: () => ({}) };

/** Runs `script` on stores of these capacities in MiB. The first three are the holders of /p0. */
const scripted = test.macro(async (t, capacities, script) => {
  const world = new World(1, { plan: { ...PLAN, stores: capacities.length } });
  for (const [index, store] of world.stores.entries()) store.capacityBytes = capacities[index] * MiB;
  const { cairn, context } = world.connect("client", 5000);
  const [holders, others] = [world.stores.slice(0, 3), world.stores.slice(3)];
  const until = async (check) => {
    while (!(await check())) await world.scheduler.sleep(20);
  };
  const boot = async (machines, total) => {
    await Promise.all(machines.map((machine) => world.boot(machine)));
    await until(
      async () => (await clusterStatus(context)).stores.filter(({ state }) => state === "up").length === total,
    );
  };
  const holds = async (path, ...pieces) => t.is(digestOf(await cairn.readFile(path)), digestOf(Buffer.concat(pieces)));
  const run = async () => {
    await boot([...world.nameservers, ...holders], 3);
    await cairn.create("/p0", OLD);
    await boot(others, capacities.length);
    await script(t, { world, cairn, context, holders, others, holds });
  };
  await world.runScript(run, 60_000);
});

/** Other programs fill the disks, and nobody tells the leader. */
function fill(stores, full = true) {
  for (const { disk } of stores) disk.full = full;
}

/** A source that can be read only once. `halfway` runs when the stores have taken some of it. */
async function* pipeOf(bytes, halfway = () => {}) {
  for (let offset = 0; offset < bytes.length; offset += MiB) {
    if (offset === 10 * MiB) halfway();
    yield bytes.subarray(offset, offset + MiB);
  }
}

const SMALL = bytesFor("small", 10 * KiB);
const LARGE = bytesFor("large", 3 * MiB);
const LONG = bytesFor("long", 14 * MiB);

/** Each writes to /p0, and has what the file must then hold. */
const WRITES = {
  "a small overwrite": [(cairn) => cairn.create("/p0", SMALL), SMALL],
  "a large overwrite": [(cairn) => cairn.create("/p0", LARGE), LARGE],
  "a pipe of known size": [(cairn) => cairn.create("/p0", pipeOf(LARGE), { sizeHint: LARGE.length }), LARGE],
  "a small append": [(cairn) => cairn.append("/p0", SMALL), OLD, SMALL],
  "an append from a pipe": [(cairn) => cairn.append("/p0", pipeOf(LARGE)), OLD, LARGE],
  "a write at an offset": [(cairn) => cairn.create("/p0", LARGE, { offset: 5 }), OLD.subarray(0, 5), LARGE],
};

for (const [name, [write, ...content]] of Object.entries(WRITES)) {
  test.serial(
    `${name} goes past holders that the leader does not know to be full, under one revision`,
    scripted,
    [64, 64, 64, 32, 32],
    async (t, { world, cairn, holders, holds }) => {
      const { minver } = world.zooKeeper;
      const { revision } = await cairn.stat("/p0");
      fill(holders);
      t.like(await write(cairn), { revision: revision + 1n });
      await holds("/p0", ...content);
      t.is(world.zooKeeper.minver, minver, "it needed no round of collection");
    },
  );

  test.serial(`${name} fails at once if no store has room`, scripted, [64, 64, 64, 32, 32], async (t, stage) => {
    const { world, cairn, holds } = stage;
    fill(world.stores);
    const startMs = world.scheduler.nowMs;
    t.like(await t.throwsAsync(write(cairn)), { code: "no_space", outcomeUnknown: false });
    t.true(world.scheduler.nowMs - startMs < 1000);
    await holds("/p0", OLD);
  });
}

test.serial("a write that only one store had room for fails at once", scripted, [8, 8, 8], async (t, stage) => {
  const { world, cairn, holders, holds } = stage;
  fill(holders.slice(1));
  const startMs = world.scheduler.nowMs;
  t.like(await t.throwsAsync(cairn.create("/p0", SMALL)), { code: "no_space", outcomeUnknown: true });
  t.true(world.scheduler.nowMs - startMs < 2000);
  await holds("/p0", OLD);
});

test.serial("a write finds room that the leader has not heard of", scripted, [8, 8, 8], async (t, stage) => {
  const { cairn, holders, holds } = stage;
  fill(holders);
  await cairn.copy("/p0", "/p1");
  await t.throwsAsync(cairn.create("/p2", SMALL), { code: "no_space" });
  fill(holders, false);
  await cairn.create("/p2", SMALL);
  await holds("/p2", SMALL);
});

test.serial("a pipe of unknown size goes to the stores with most room", scripted, [2, 2, 2, 8, 8], async (t, stage) => {
  await stage.cairn.create("/p0", pipeOf(LARGE));
  await stage.holds("/p0", LARGE);
});

test.serial(
  "an append from a pipe leaves holders with little room",
  scripted,
  [12, 12, 12, 32, 32],
  async (t, stage) => {
    await stage.cairn.append("/p0", pipeOf(LONG));
    await stage.holds("/p0", OLD, LONG);
  },
);

test.serial("an append from a pipe stays on holders with enough", scripted, [32, 32, 32, 40, 40], async (t, stage) => {
  await stage.cairn.append("/p0", pipeOf(LARGE));
  t.false(stage.others.some(({ disk }) => disk.rows.has("/p0")));
});

test.serial(
  "an edit is not sent to stores with room for its bytes but not for the file",
  scripted,
  [1, 1, 1, 0.5, 0.5, 0.5, 0.5, 1.1, 1.1],
  async (t, { context, others }) => {
    const leader = context.peers.nameserver("ns0:1");
    const { chain } = await leader.doCreate({ path: "/p0", beside: "/p0", size: 10n, chainOnly: true });
    t.deepEqual(chain.sort(), [others[4].address, others[5].address]);
  },
);

test.serial("writes at once that do not fit together go apart", scripted, [5, 5, 5, 4, 4, 4], async (t, stage) => {
  const { cairn, holds } = stage;
  const write = (path) => cairn.create(path, pipeOf(LARGE), { sizeHint: LARGE.length });
  const files = new EntryCalls(stage.context);
  const beside = files.write("/p1", pipeOf(LARGE), { ...NO_ATTRIBUTES, beside: "/p0" }, LARGE.length);
  await Promise.all([write("/p0"), beside]);
  for (const path of ["/p0", "/p1"]) await holds(path, LARGE);
});

test.serial(
  "a file takes its room once, though its stores are slow to end the upload",
  scripted,
  [8, 8, 8],
  async (t, stage) => {
    const { world, cairn, holds } = stage;
    const { discard } = Upload.prototype;
    Upload.prototype.discard = async function (how) {
      await world.scheduler.sleep(2000);
      return discard.call(this, how);
    };
    t.teardown(() => (Upload.prototype.discard = discard));
    for (const path of ["/p1", "/p2"]) await cairn.create(path, LARGE);
    await holds("/p2", LARGE);
  },
);

test.serial(
  "data that can be read again moves on when its chain fills",
  scripted,
  [64, 64, 64, 32, 32],
  async (t, stage) => {
    const { cairn, holders, holds } = stage;
    await cairn.create("/p0", () => pipeOf(LONG, () => fill(holders)), { sizeHint: LONG.length });
    await holds("/p0", LONG);
  },
);

test.serial("a pipe goes on while one store of its chain has room", scripted, [64, 64, 64, 32], async (t, stage) => {
  const { cairn, holders, holds } = stage;
  await cairn.create(
    "/p0",
    pipeOf(LONG, () => fill(holders.slice(1))),
    { sizeHint: LONG.length },
  );
  await holds("/p0", LONG);
});

test.serial(
  "a pipe is not committed on one store if no other has room",
  scripted,
  [64, 64, 64, 32],
  async (t, stage) => {
    const { cairn, holders, others, holds } = stage;
    const data = pipeOf(LONG, () => fill([...holders.slice(1), ...others]));
    const error = await t.throwsAsync(cairn.create("/p0", data, { sizeHint: LONG.length }), { code: "no_space" });
    t.false(error.outcomeUnknown);
    await holds("/p0", OLD);
  },
);

test.serial(
  "a copy and a move need no room on the source's stores",
  scripted,
  [1, 1, 1],
  async (t, { cairn, holds }) => {
    await cairn.copy("/p0", "/p1");
    await cairn.move("/p1", "/p2");
    await holds("/p2", OLD);
  },
);

test.serial(
  "a step of a join goes to stores with room for the whole",
  scripted,
  [2, 2, 2, 8, 8],
  async (t, { context, others, holds }) => {
    const files = new EntryCalls(context);
    const parts = [await files.find("/p0"), await files.write("/p1", LARGE, NO_ATTRIBUTES)].map(wholeOf);
    await files.compose("/p2", parts.slice(0, 1), { ...NO_ATTRIBUTES, beside: "/p0", roomFor: parts });
    t.true(others.every(({ disk }) => disk.rows.has("/p2")));
    await holds("/p2", OLD);
  },
);

async function* stalled() {
  yield bytesFor("start", 2 * MiB);
  await new Promise(() => {});
}

test.serial(
  "the leader knows of the room that an upload has set aside, and it lapses",
  scripted,
  [20, 20, 20],
  async (t, rig) => {
    const { world, cairn, holds } = rig;
    world
      .connect("stalled", 1e6)
      .cairn.create("/p1", stalled(), { sizeHint: 18.5 * MiB })
      .catch(() => {});
    await world.scheduler.sleep(1000);
    const leader = rig.context.peers.nameserver(world.leader.address);
    const refusal = await leader
      .doCreate({ path: "/p2", size: BigInt(MiB), full: ["elsewhere:1"] })
      .catch((error) => error);
    t.like(refusal, { code: "no_space" });
    await world.scheduler.sleep(5000);
    await cairn.create("/p2", OLD);
    await holds("/p2", OLD);
  },
);

test.serial(
  "the one store that is left under a pipe needs no room for the same bytes again",
  scripted,
  [20, 20, 20, 20],
  async (t, rig) => {
    const bytes = bytesFor("piped", 14 * MiB);
    await rig.cairn.create(
      "/p0",
      pipeOf(bytes, () => fill(rig.holders.slice(1))),
      { sizeHint: bytes.length },
    );
    await rig.holds("/p0", bytes);
  },
);
