// The leader's lease against a ZooKeeper follower that reports late. The simulated ZooKeeper checks each expiry.
import test from "ava";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { failureOf, scripted } from "./rig.js";
import { World } from "./world.js";

const PLAN = { replicas: 3, stores: 3, nameservers: 1, gcIntervalMs: 1e9, sessionTimeoutMs: 600 };
const PATIENCE_MS = 20_000;

/** Runs `script` once the leader is ready. */
function withLeader(script) {
  const world = new World(1, { plan: PLAN });
  const [leader] = world.nameservers;
  const isReady = () => leader.server.whyNotReady() === undefined;
  return world.runScript(async () => {
    await Promise.all(world.machines.map((machine) => world.boot(machine)));
    while (!isReady()) await world.scheduler.sleep(10);
    await script({ world, leader, isReady, sleep: (delayMs) => world.scheduler.sleep(delayMs) });
  }, PATIENCE_MS);
}

test.serial(
  "a leader that stalls, renews and is then cut off has stopped serving when its session expires",
  async (t) => {
    for (let startMs = 600; startMs < 750; startMs += 30)
      for (let stallMs = 0; stallMs <= 600; stallMs += 100)
        for (const awakeMs of [20, 100, 250])
          await withLeader(async ({ world, leader, isReady, sleep }) => {
            await sleep(startMs);
            leader.process.pause();
            await sleep(stallMs);
            leader.process.resume();
            await sleep(awakeMs);
            world.network.cut(leader.name, "zookeeper");
            await sleep(2 * PLAN.sessionTimeoutMs);
            t.false(isReady());
          });
  },
);

test.serial("the lease holds without a break, through stalls of a third of the timeout", (t) =>
  withLeader(async ({ leader, isReady, sleep }) => {
    for (let stall = 0; stall < 10; stall++) {
      leader.process.pause();
      await sleep(PLAN.sessionTimeoutMs / 3);
      leader.process.resume();
      for (let check = 0; check < 100 + stall; check++) {
        t.true(isReady());
        await sleep(5);
      }
    }
  }),
);

test.serial(
  "a read that the leader began under its lease is not answered after the lease",
  scripted,
  { ...PLAN, repairDelayMs: 1e6 },
  async (t, { world, context, boot, putOn, until }) => {
    const { nameservers, network, stores } = world;
    const [leader] = nameservers;
    await boot(stores);
    await putOn([stores[0]], "/p0", "on one store");
    // The read has to wait for a second copy.
    for (const { address } of stores)
      network.intercept(address, FileStore.method.copyFile, async (handle, ...call) => {
        network.cut(leader.name, "zookeeper");
        await until(() => leader.server.whyNotReady() !== undefined);
        return handle(...call);
      });
    const failure = await failureOf(context.peers.nameserver(leader.address).doRead({ path: "/p0" }));
    t.regex(String(failure), /cannot confirm that it still leads/);
  },
);
